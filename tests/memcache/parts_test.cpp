// The table, the allocator and the queues, each driven by hand with no cache and no background thread.

#include <future>
#include <map>

#include "memcache/src/option_checks.hpp"
#include "memcache/src/pool/allocator.hpp"
#include "memcache/src/read/request_queue.hpp"
#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::detail;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

struct Parts {
    explicit Parts(Options given = in_memory()) : options{complete_options(std::move(given))} {}
    ~Parts() {
        shared->table.clear();
        shared->pool.close(shared);
    }

    Parts(const Parts&) = delete;
    Parts& operator=(const Parts&) = delete;

    AnyRef add(const CacheId& item, std::size_t size = 1, PendingRead* read = nullptr) {
        AnyOwned owned = allocator.array(ElementType::byte, size);
        Admission admission{.id = item, .read = read};
        Charge charge{shared->budget};
        return shared->table.publish(admission, owned, charge);
    }

    Options options;
    std::shared_ptr<SharedParts> shared = std::make_shared<SharedParts>(options);
    Allocator allocator{options, *shared};
};

/// Runs one batch, and returns its changes in order.
std::vector<QueueEntry*> run_batch(WriteQueue& queue, WriteQueue::Outcome outcome, std::size_t most = 100) {
    std::vector<QueueEntry*> taken;
    const std::vector<GroupErasure> groups = queue.begin_batch(most);
    while (QueueEntry* const change = queue.take()) {
        taken.push_back(change);
    }
    for (QueueEntry* const change : taken) {
        if (outcome == WriteQueue::Outcome::failed) {
            queue.note_failure(Error{ErrorCode::disk_full, "full"}, false);
        }
        queue.finish(*change, outcome);
    }
    queue.end_batch();
    return taken;
}

}  // namespace

TEST_CASE("the index agrees with a map as it grows and shrinks") {
    const auto clock = system_clock();
    SlotIndex index{*clock};
    std::map<std::uint32_t, std::unique_ptr<Slot>> model;
    std::mt19937 random{1};

    for (const unsigned percent_added : {90U, 10U, 70U, 0U}) {
        for (int step = 0; step < 8000; ++step) {
            const auto number = static_cast<std::uint32_t>(random() % 4000);
            auto slot = random() % 100 < percent_added ? std::make_unique<Slot>(Slot::Kind::read, id(number))
                                                       : nullptr;
            index.replace(model[number].get(), slot.get());
            model[number] = std::move(slot);
        }
        CHECK(std::ranges::all_of(
            model, [&](const auto& entry) { return index.find(id(entry.first)) == entry.second.get(); }));
    }
}

TEST_CASE("a slot has one read at a time, and a change overtakes it") {
    Parts parts;
    Table& table = parts.shared->table;
    const Location first = table.begin_read(id(0), true);
    const Location second = table.begin_read(id(0), true);
    CHECK((first.is_own_read && !second.is_own_read && second.read == first.read));

    const AnyRef added = parts.add(id(0), 10);
    CHECK_FALSE(first.read->is_current);
    CHECK(parts.add(id(0), 20, first.read.get()).bytes().size() == 20);
    CHECK(table.hit(id(0)).bytes().size() == 10);
    CHECK(table.stats().items == 1);
    CHECK(table.stats().retired_bytes == 0);
}

TEST_CASE("a hit finds an item that stays, while others come and go around it") {
    Parts parts{in_memory(64 * mib)};
    parts.add(id(0));
    std::atomic<bool> has_ended{false};
    CHECK(on_threads(2, [&](std::uint32_t thread) {
              bool always_found = true;
              for (const CacheId kept = id(0); thread == 1 && !has_ended;) {
                  always_found = parts.shared->table.hit(kept) && always_found;
              }
              for (std::uint32_t number = 0; thread == 0 && number < 20'000; ++number) {
                  parts.add(number % 4 == 0 ? id(0) : CacheId{"passing", std::to_string(number)});
                  if (Charge charge{parts.shared->budget}; number % 5000 == 4999) {
                      parts.shared->table.remove_group("passing", charge);
                  }
              }
              has_ended = true;
              return always_found;
          }) == no_failure);
    CHECK(parts.shared->table.stats().items == 1);
}

TEST_CASE("the table evicts nothing for a request that it cannot meet in full") {
    Parts parts;
    const AnyRef pinned = parts.add(id(0), mib);
    parts.add(id(1), mib);

    const EvictionResult refused = parts.shared->table.evict({.bytes = 2 * mib, .all_or_nothing = true});
    CHECK(refused.next == EvictionResult::Next::await_pins);
    CHECK((refused.evicted_bytes == 0 && refused.missing_bytes > 0 && refused.missing_bytes < mib));
    CHECK(parts.shared->table.evict({.bytes = 2 * mib}).evicted_bytes > mib);
}

TEST_CASE("the allocator serves those who wait for memory in turn") {
    Options options = in_memory(3 * mib);
    options.allocation_timeout = 1h;
    Parts parts{options};
    AnyOwned held = parts.allocator.array(ElementType::byte, 2 * mib);

    // Only one fits at a time, so the budget itself orders the changes to `served`.
    std::vector<std::size_t> served;
    std::vector<std::future<void>> waiting;
    for (std::size_t number = 0; number < 5; ++number) {
        waiting.push_back(std::async(std::launch::async, [&, number] {
            const AnyOwned owned = parts.allocator.array(ElementType::byte, 2 * mib);
            served.push_back(number);
        }));
        REQUIRE(eventually([&] { return parts.shared->budget.waiters().size() == number + 1; }));
    }
    held.reset();
    waiting.clear();
    CHECK(served == std::vector<std::size_t>{0, 1, 2, 3, 4});
}

TEST_CASE("an allocation that closing overtakes makes no item, since nothing would keep its pool alive") {
    const Options options = complete_options(in_memory());
    const auto shared = std::make_shared<SharedParts>(options);
    Allocator allocator{options, *shared};

    // The table is still open, as it was when the allocation looked.
    shared->pool.close(shared);
    CHECK_ERROR(closed, allocator.array(ElementType::byte, 1));
    CHECK(shared->budget.used_bytes() == 0);
}

TEST_CASE("a charge that is not spent goes back to the budget") {
    Parts parts;
    Budget& budget = parts.shared->budget;
    CHECK_FALSE(parts.allocator.reserve(17 * mib, {.wait = WaitPolicy::never}));
    {
        Charge charge = *parts.allocator.reserve(1000);
        charge.spend(300);
        CHECK(budget.used_bytes() == 1000);
    }
    CHECK(budget.used_bytes() == 300);
}

TEST_CASE("a read passes a waiter that waits for a write, and nobody passes one that blocks all") {
    using Blocks = WaiterQueue::Blocks;
    const Blocks blocks = GENERATE(Blocks::all_but_reads, Blocks::everybody);
    WaiterQueue queue;
    const auto may_pass = [&](bool is_read) {
        return std::async(std::launch::async,
                          [&] { return WaiterQueue::Waiter{queue, is_read}.await_turn(0ms); })
            .get();
    };
    {
        WaiterQueue::Waiter first{queue, false};
        first.await_change(blocks, 0ms);
        CHECK(may_pass(true) == (blocks == Blocks::all_but_reads));
        CHECK_FALSE(may_pass(false));
        CHECK(WaiterQueue::Waiter{queue, false}.await_turn(0ms));

        first.stand_aside();
        CHECK(may_pass(false));
    }
    CHECK(queue.empty());
}

TEST_CASE("the write queue takes what is due, then erasures, then by priority and least recent use") {
    const Parts parts;
    WriteQueue& queue = parts.shared->writes;
    std::array<QueueEntry, 6> changes;
    auto& [high, used, unused, low, erasure, due] = changes;
    queue.push(high, Priority::high, 1);
    queue.push(due, Priority::high, 1);
    queue.push(used, Priority::normal, 1);
    queue.push(unused, Priority::normal, 1);
    queue.push(low, Priority::low, 1);
    queue.push(erasure, std::nullopt, 0);
    queue.postpone(used);
    queue.hurry(due);

    CHECK(queue.size() == 6);
    CHECK(run_batch(queue, WriteQueue::Outcome::done) ==
          std::vector{&due, &erasure, &low, &unused, &used, &high});
    CHECK(queue.size() == 0);
    CHECK_FALSE(queue.ready_in());
}

TEST_CASE("a flush ends when every earlier change has been tried, whatever comes later") {
    using Outcome = WriteQueue::Outcome;
    const Parts parts;
    WriteQueue& queue = parts.shared->writes;
    std::array<QueueEntry, 3> changes;
    queue.push(changes[0], Priority::normal, 1);
    queue.push(changes[1], Priority::normal, 1);
    run_batch(queue, Outcome::failed);

    // The flush is what makes the failed changes due before their time.
    auto flushed = std::async(std::launch::async, [&] { return queue.flush(); });
    REQUIRE(eventually([&] { return queue.flushes_waiting() == 1; }));
    queue.push(changes[2], Priority::low, 1);
    CHECK(run_batch(queue, Outcome::failed, 1) == std::vector{&changes[0]});
    CHECK(run_batch(queue, Outcome::not_tried, 1) == std::vector{&changes[1]});
    CHECK(queue.flushes_waiting() == 1);

    CHECK(run_batch(queue, Outcome::done, 1) == std::vector{&changes[1]});
    CHECK(flushed.get()->code() == ErrorCode::disk_full);
    CHECK(queue.size() == 2);
}

TEST_CASE("the request queue starts nothing while ready results hold half the budget") {
    Parts parts{in_memory(4 * mib)};
    Workers reader{"idle", 1};
    reader.set_step([] { return Delay{}; });
    RequestQueue queue{parts.options, parts.shared->budget, reader, parts.shared->waits};
    const auto ask = [&](std::uint32_t number, Urgency urgency, AnyRef resident = {}) {
        auto request = std::make_shared<Request>(id(number), TypeKey{}, nullptr);
        queue.submit(request, urgency, std::move(resident));
        return request;
    };

    const auto low = ask(1, Urgency::low);
    const auto high = ask(2, Urgency::high);
    const auto large = ask(0, Urgency::normal, parts.add(id(0), 2 * mib));
    CHECK(large->done.is_complete());
    CHECK_FALSE(queue.take_read(Urgency::low, 0));

    CHECK(queue.collect(*large));
    CHECK_FALSE(queue.take_read(Urgency::low, 2 * mib));
    CHECK(queue.take_read(Urgency::normal, 0) == high);
    CHECK_FALSE(queue.take_read(Urgency::normal, 0));
    CHECK(queue.take_read(Urgency::low, 0) == low);

    queue.close();
    CHECK_ERROR(closed, queue.collect(*low));
}
