#include <future>
#include <mutex>
#include <stdexcept>

#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

Options with_one_load_thread(Options options) {
    options.load_threads = 1;
    options.allocation_timeout = 1min;
    return options;
}

/// Returns once a load of `item` is waiting at the gate, on a load thread.
Pending<Bytes> occupy_load_thread(DataCache& cache, Gate& gate, const CacheId& item = {"busy", ""}) {
    Pending<Bytes> pending = cache.get_or_load_async<Bytes>(item, [&] {
        gate.pass();
        return make(cache, 100, 7);
    });
    gate.await_arrival();
    return pending;
}

bool becomes_ready(const AnyPending& pending) {
    return eventually([&] { return pending.ready(); });
}

}  // namespace

TEST_CASE("an asynchronous get finds what is resident, stored, absent or of another type") {
    const Disk disk{GENERATE(Io::automatic, Io::portable)};
    DataCache cache{disk.options()};
    add_series(cache, 3, 300 * kib);
    cache.trim();
    REQUIRE(cache.get<Bytes>(id(0)));

    Pending<Bytes> resident = cache.get_async<Bytes>(id(0));
    CHECK(resident.ready());
    Pending<Bytes> stored = cache.get_async<Bytes>(id(1));
    Pending<Bytes> absent = cache.get_async<Bytes>(id(9));
    Pending<float[]> mistyped = cache.get_async<float[]>(id(2));
    CHECK((becomes_ready(stored) && becomes_ready(absent) && becomes_ready(mistyped)));

    CHECK(holds(resident.get(), 300 * kib, 0));
    CHECK(holds(stored.get(), 300 * kib, 1));
    CHECK_ERROR(invalid_argument, stored.get());
    CHECK_FALSE(absent.get());
    CHECK_FALSE(absent.get());
    CHECK_ERROR(type_mismatch, mistyped.get());
    CHECK_ERROR(type_mismatch, cache.get_async<float[]>(id(0)).get());
    CHECK(cache.stats().misses == 1);
    CHECK_FALSE(Pending<Bytes>{}.get());
}

TEST_CASE("a loader may be move-only, runs on another thread, and is destroyed at the end") {
    DataCache cache{in_memory()};
    const auto alive = std::make_shared<int>();
    std::thread::id thread;
    Pending<Bytes> pending = cache.get_or_load_async<Bytes>(
        id(0), [&, alive, seed = std::make_unique<std::uint32_t>(5)]() mutable {
            thread = std::this_thread::get_id();
            return Loaded<Bytes>{make(cache, 100, *std::exchange(seed, nullptr)), {.metadata = "etag"}};
        });

    REQUIRE(becomes_ready(pending));
    CHECK(alive.use_count() == 1);
    CHECK(thread != std::this_thread::get_id());
    CHECK(holds(pending.get(), 100, 5));
    CHECK(cache.get<Bytes>(id(0)).metadata() == "etag");
}

TEST_CASE("loaders run side by side, up to load_threads") {
    Options options = in_memory();
    CHECK(DataCache{options}.options().load_threads >= 1);
    options.load_threads = 3;
    Gate gate;
    std::atomic<int> running{0};
    std::atomic<bool> has_exceeded{false};
    DataCache cache{options};

    std::vector<Pending<Bytes>> all;
    for (const CacheId& item : ids(20)) {
        all.push_back(cache.get_or_load_async<Bytes>(item, [&] {
            has_exceeded = ++running > 3 || has_exceeded;
            gate.pass();
            --running;
            return make(cache, 10);
        }));
    }
    CHECK(eventually([&] { return running == 3; }));
    gate.open();
    CHECK(std::ranges::all_of(all, becomes_ready));
    CHECK_FALSE(has_exceeded);
}

TEST_CASE("queued loads start by urgency, which can change, and a cancelled one never starts") {
    const Disk disk;
    Gate gate;
    std::string order;
    DataCache cache{with_one_load_thread(GENERATE(false, true) ? disk.options() : in_memory())};
    const Pending<Bytes> busy = occupy_load_thread(cache, gate);
    const auto ask = [&](char name, Urgency urgency) {
        const auto load = [&, name] {
            order += name;
            return make(cache, 10);
        };
        return cache.get_or_load_async<Bytes>({"study", std::string{name}}, load, urgency);
    };

    std::array all{ask('a', Urgency::low),    ask('b', Urgency::normal), ask('c', Urgency::high),
                   ask('d', Urgency::normal), ask('e', Urgency::low),    ask('f', Urgency::high)};
    all[4].set_urgency(Urgency::high);
    CHECK(all[5].cancel());
    CHECK_FALSE(all[5].cancel());
    gate.open();

    REQUIRE(std::ranges::all_of(all, becomes_ready));
    CHECK(order == "cebda");
    CHECK_ERROR(cancelled, all[5].get());
    CHECK_FALSE(all[0].cancel());
    CHECK(all[0].get());
}

TEST_CASE("a slow loader holds up neither a stored item nor a caller that waits") {
    const Disk disk;
    Gate gate;
    DataCache cache{with_one_load_thread(disk.options())};
    add_series(cache, 2, 300 * kib);
    cache.trim();
    Pending<Bytes> busy = occupy_load_thread(cache, gate);

    std::atomic<int> loads{0};
    const auto load = [&] {
        ++loads;
        return make(cache, 10, 9);
    };
    CHECK(becomes_ready(cache.get_async<Bytes>(id(0))));
    CHECK(becomes_ready(cache.get_or_load_async<Bytes>(id(1), load)));
    CHECK(holds(cache.get_or_load_async<Bytes>(id(2), load).get(), 10, 9));

    // A blocking call overtakes the queue, and its result serves the request that was queued.
    Pending<Bytes> queued = cache.get_or_load_async<Bytes>(id(3), load);
    CHECK(holds(cache.get_or_load<Bytes>(id(3), load), 10, 9));
    CHECK(becomes_ready(queued));
    CHECK(loads == 2);

    CHECK(busy.cancel());
    gate.open();
    CHECK(eventually([&] { return cache.contains({"busy", ""}); }));
}

TEST_CASE("requests for one id share one load and its failure, and take one thread") {
    Options options = in_memory();
    options.load_threads = 2;
    Gate gate;
    std::atomic<int> loads{0};
    DataCache cache{options};
    const bool fails = GENERATE(false, true);
    const auto load = [&] {
        ++loads;
        gate.pass();
        return fails ? throw std::domain_error{"no"} : make(cache, 100, 1);
    };

    std::vector<Pending<Bytes>> all;
    all.reserve(10);
    for (int count = 0; count < 10; ++count) {
        all.push_back(cache.get_or_load_async<Bytes>(id(0), load));
    }
    gate.await_arrival();
    CHECK(becomes_ready(cache.get_or_load_async<Bytes>(id(1), [&] { return make(cache, 1); })));
    CHECK_FALSE(cache.get_async<Bytes>(id(0)).get());
    gate.open();

    REQUIRE(std::ranges::all_of(all, becomes_ready));
    for (Pending<Bytes>& pending : all) {
        if (fails) {
            CHECK_THROWS_AS(pending.get(), std::domain_error);
        } else {
            CHECK(holds(pending.get(), 100, 1));
        }
    }
    CHECK(loads == 1);
}

TEST_CASE("a request made after a change never gets the value of a load that began before it") {
    Gate gate;
    DataCache cache{with_one_load_thread(in_memory())};
    Pending<Bytes> before = occupy_load_thread(cache, gate, id(0));
    cache.remove(id(0));
    Pending<Bytes> after = cache.get_or_load_async<Bytes>(id(0), [&] { return make(cache, 100, 2); });
    gate.open();

    REQUIRE(becomes_ready(after));
    CHECK(holds(before.get(), 100, 7));
    CHECK(holds(after.get(), 100, 2));
    CHECK(holds(cache.get<Bytes>(id(0)), 100, 2));
}

TEST_CASE("a thousand requests may be outstanding in a budget that holds thirty") {
    constexpr std::uint32_t count = 1000;
    constexpr std::size_t size = 60 * kib;
    const bool is_stored = GENERATE(false, true);
    const bool backwards = GENERATE(false, true);
    const Disk disk;
    Options options = disk.options(2 * mib);
    options.allocation_timeout = 1min;
    options.load_threads = 2;
    DataCache cache{options};
    if (is_stored) {
        add_series(cache, count, size);
    }

    std::vector<Pending<Bytes>> all;
    for (std::uint32_t number = 0; number < count; ++number) {
        const auto load = [&cache, number] { return make(cache, size, number); };
        all.push_back(is_stored ? cache.get_async<Bytes>(id(number))
                                : cache.get_or_load_async<Bytes>(id(number), load));
    }
    const auto ready = [&] { return std::ranges::count_if(all, std::mem_fn(&AnyPending::ready)); };
    CHECK(eventually([&] { return ready() >= 15; }));
    CHECK(cache.alloc<Bytes>(600 * kib));

    // Sixteen are half of the budget, and up to five more may have been in the window of reads by then.
    CHECK(ready() <= 21);

    for (std::uint32_t step = 0; step < count; ++step) {
        const std::uint32_t number = backwards ? count - 1 - step : step;
        REQUIRE(holds(all[number].get(), size, number));
    }
    CHECK(cache.stats().loads == (is_stored ? 0 : count));
    CHECK(cache.stats().peak_memory_bytes <= 2 * mib);
}

TEST_CASE("requests that are under way count against max_items") {
    constexpr std::uint32_t count = 200;
    const Disk disk;
    Options options = disk.options();
    options.max_items = 10;
    options.load_threads = 32;
    DataCache cache{options};
    const bool is_stored = GENERATE(false, true);
    if (is_stored) {
        add_series(cache, count, kib);
        cache.trim();
    }

    // Nothing ends until all have been asked for.
    Gate gate;
    disk.hold(FileOperation::read, gate);
    std::vector<Pending<Bytes>> all;
    for (std::uint32_t number = 0; number < count; ++number) {
        const auto load = [&, number] {
            gate.pass();
            return make(cache, kib, number);
        };
        all.push_back(is_stored ? cache.get_async<Bytes>(id(number))
                                : cache.get_or_load_async<Bytes>(id(number), load));
    }
    gate.open();

    // A prefetch has its turn only when no further request can be read.
    CHECK(eventually([&] { return std::ranges::count_if(all, std::mem_fn(&AnyPending::ready)) >= 5; }));
    cache.prefetch({id(count)}).wait();
    CHECK(std::ranges::count_if(all, std::mem_fn(&AnyPending::ready)) == 5);
    for (std::uint32_t number = 0; number < count; ++number) {
        CHECK(holds(all[number].get(), kib, number));
    }
    cache.close();
    disk.recover();
}

TEST_CASE("dropping a request cancels nothing and pins nothing") {
    DataCache cache{in_memory(2 * mib)};
    std::atomic<int> ended{0};
    for (const CacheId& item : ids(100)) {
        cache.get_or_load_async<Bytes>(item, [&] { return make(cache, 100 * kib); }).on_done([&] {
            ++ended;
        });
    }
    CHECK(eventually([&] { return ended == 100; }));
    CHECK(cache.stats().loads == 100);
}

TEST_CASE("a request's callback may collect it, call the cache, throw, or drop the cache") {
    const Disk disk;
    Gate gate;
    auto cache = std::make_shared<DataCache>(disk.options());
    Pending<Bytes> pending = occupy_load_thread(*cache, gate);

    std::atomic<bool> as_expected{false};
    pending.on_done([] { throw std::runtime_error{"ignored"}; });
    pending.on_done([cache, pending, &as_expected]() mutable {
        as_expected = holds(pending.get(), 100, 7) && !cache->get_async<Bytes>(id(1)).get() &&
                      error_code_of([&] { cache->close(); }) == ErrorCode::would_deadlock;
    });
    cache.reset();
    gate.open();

    CHECK(eventually([&] { return disk.files.use_count() == 1; }));
    CHECK(as_expected);
    bool called_here = false;
    pending.on_done([&] { called_here = true; });
    CHECK(called_here);
}

TEST_CASE("a loader cannot wait for its own request") {
    DataCache cache{in_memory()};
    Gate gate;
    Pending<Bytes> pending;
    std::optional<ErrorCode> refusal;
    pending = cache.get_or_load_async<Bytes>(id(0), [&] {
        gate.pass();
        refusal = error_code_of([&] { return pending.get(); });
        return make(cache, 10);
    });
    gate.open();
    CHECK(pending.get());
    CHECK(refusal == ErrorCode::would_deadlock);
}

TEST_CASE("closing ends every request, and a result outlives the cache") {
    const auto source = std::make_shared<CountingSource>();
    Options options = with_one_load_thread(in_memory());
    options.memory_source = source;
    Gate gate;
    auto cache = std::make_unique<DataCache>(options);
    add_series(*cache, 1, 100);

    Pending<Bytes> ready = cache->get_async<Bytes>(id(0));
    Pending<Bytes> running = occupy_load_thread(*cache, gate);
    Pending<Bytes> queued = cache->get_or_load_async<Bytes>(id(1), [] { return Owned<Bytes>{}; });
    std::atomic<bool> told{false};
    queued.on_done([&] { told = true; });

    auto closing = std::async(std::launch::async, [&] { cache->close(); });
    CHECK((becomes_ready(queued) && becomes_ready(running)));
    gate.open();
    closing.get();
    CHECK(told);
    CHECK_ERROR(closed, cache->get_async<Bytes>(id(0)));

    cache.reset();
    CHECK_ERROR(closed, queued.get());
    CHECK_ERROR(closed, running.get());
    CHECK(holds(ready.get(), 100, 0));
    CHECK(source->live_bytes == 0);
}

TEST_CASE("requests, cancellations and changes from many threads give the latest value or none") {
    constexpr std::uint32_t items_each = 6;
    const Disk disk;
    Options options = disk.options(2 * mib);
    options.allocation_timeout = 1min;
    DataCache cache{options};

    // Each thread changes only its own items, and also asks for the others' without looking at them.
    CHECK(on_threads(4, [&](std::uint32_t thread) {
              std::mt19937 random{thread};
              std::array<std::uint32_t, items_each> versions{};
              const auto size_of = [](std::uint32_t version) { return 1 + version * 7919 % (200 * kib); };
              for (std::uint32_t round = 1; round < 400; ++round) {
                  const auto own = static_cast<std::uint32_t>(random() % items_each);
                  const CacheId item = id(thread * items_each + own);
                  const CacheId other = id(static_cast<std::uint32_t>(random() % (4 * items_each)));
                  Pending<Bytes> unwatched = cache.get_async<Bytes>(other, Urgency::low);
                  if (random() % 3 == 0) {
                      cache.add_persistent(item, make(cache, size_of(round), round));
                      versions[own] = round;
                      unwatched.cancel();
                  } else if (random() % 8 == 0) {
                      cache.remove(item);
                      cache.prefetch({item, other});
                      versions[own] = 0;
                  }

                  unwatched = {};
                  Pending<Bytes> asked = cache.get_async<Bytes>(item);
                  while (round % 2 == 0 && !asked.ready()) {
                      std::this_thread::yield();
                  }
                  const Ref<Bytes> found = asked.get();
                  if (versions[own] == 0 ? found.data() != nullptr
                                         : !holds(found, size_of(versions[own]), versions[own])) {
                      return false;
                  }
              }
              return true;
          }) == no_failure);
    CHECK(cache.stats().peak_memory_bytes <= 2 * mib);
}

TEST_CASE("evict_group gives a group's memory back, and leaves it on disk") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options()};
    cache.add_persistent({"other", ""}, make(cache, 10));
    add_series(cache, 3, mib);
    cache.flush();
    Ref<Bytes> pinned = cache.get<Bytes>(id(0));
    disk.hold(FileOperation::write, gate);
    cache.add_persistent(id(3), make(cache, mib, 3));

    cache.evict_group("study");
    CHECK(cache.stats().items == 3);
    pinned.reset();
    gate.open();
    cache.flush();
    CHECK(cache.stats().items == 1);
    CHECK(cache.stats().pooled_bytes == 0);
    for (std::uint32_t number = 0; number < 4; ++number) {
        CHECK(holds(cache.get<Bytes>(id(number)), mib, number));
    }
    cache.close();
    disk.recover();
}
