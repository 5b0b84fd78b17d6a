// Nothing waits behind anything that it need not, and those who must wait are served in turn.

#include <future>

#include "memcache/internal/waits.hpp"
#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

/// Least recently used, and it counts its calls. It can hold up `on_add`, which runs under the table's lock.
struct WatchedPolicy final : EvictionPolicy {
    struct Figures {
        std::atomic<std::uint64_t> calls{0};
        std::atomic<std::uint64_t> hits{0};
        std::atomic<Gate*> gate{nullptr};
    };

    explicit WatchedPolicy(Figures& shared) : figures{shared} {}

    void on_add(EvictionEntry& entry) override {
        if (Gate* const gate = figures.gate.exchange(nullptr)) {
            gate->pass();
        }
        ++figures.calls;
        real->on_add(entry);
    }
    void on_hit(EvictionEntry& entry, std::uint32_t count) noexcept override {
        ++figures.calls;
        figures.hits += count;
        real->on_hit(entry, count);
    }
    void on_remove(EvictionEntry& entry) noexcept override { real->on_remove(entry); }
    EvictionEntry* evict() noexcept override { return real->evict(); }

    Figures& figures;
    std::unique_ptr<EvictionPolicy> real = make_eviction_policy(Eviction::lru);
};

Options watched(WatchedPolicy::Figures& figures, std::uint64_t memory_limit) {
    Options options = in_memory(memory_limit);
    options.eviction_policy = [&figures] { return std::make_unique<WatchedPolicy>(figures); };
    return options;
}

/// The system's memory, with a hook that runs each time that a buffer comes back.
struct HookedSource final : MemorySource {
    void* allocate(std::size_t bytes) noexcept override { return real->allocate(bytes); }
    void deallocate(void* buffer, std::size_t bytes) noexcept override {
        real->deallocate(buffer, bytes);
        if (const std::function<void()> running = std::exchange(hook, nullptr)) {
            running();
            hook = running;
        }
    }
    void purge() noexcept override {}
    [[nodiscard]] std::string_view name() const noexcept override { return "hooked"; }

    std::function<void()> hook;
    std::shared_ptr<MemorySource> real = default_memory_source();
};

/// Whether `thread` is inside a call to the cache that waits for this thread.
bool is_waiting_for_this_thread(const DataCache& cache, std::thread::id thread) {
    return detail::waits_of(cache)->would_deadlock(thread);
}

/// Leaves one record cut short, so that `verify` calls its callback.
void store_damaged_record(DataCache& cache, const Disk& disk) {
    cache.add_persistent({"damaged", ""}, make(cache, 100 * kib));
    cache.trim();
    for (const auto& entry : std::filesystem::recursive_directory_iterator{disk.directory.path()}) {
        if (entry.is_regular_file() && entry.file_size() >= 100 * kib) {
            std::filesystem::resize_file(entry.path(), 50 * kib);
        }
    }
}

}  // namespace

TEST_CASE("no call pays for a long run of hits, and the policy hears of every one") {
    const std::uint32_t count = GENERATE(10'000U, 40'000U);
    WatchedPolicy::Figures figures;
    DataCache cache{watched(figures, 64 * mib)};
    const std::vector<CacheId> all = ids(count);
    for (const CacheId& item : all) {
        cache.add(item, cache.alloc<Bytes>(1));
    }

    std::uint64_t most_calls = 0;
    const auto measure = [&](const auto& call) {
        const std::uint64_t before = figures.calls;
        call();
        most_calls = std::max(most_calls, figures.calls - before);
    };
    for (const CacheId& item : all) {
        measure([&] { return cache.get<Bytes>(item); });
    }
    measure([&] { return cache.add(id(count), cache.alloc<Bytes>(1)); });
    CHECK(most_calls <= 1000);
    CHECK(figures.hits == count);
}

TEST_CASE("get_if_resident waits for no lock, whether it hits or misses") {
    WatchedPolicy::Figures figures;
    Gate gate;
    DataCache cache{watched(figures, 16 * mib)};
    add_series(cache, 1, 10);

    figures.gate = &gate;
    auto adding = std::async(std::launch::async, [&] { cache.add(id(1), make(cache, 10)); });
    gate.await_arrival();
    auto looking = std::async(std::launch::async, [&] {
        return cache.get_if_resident<Bytes>(id(0)) && !cache.get_if_resident<Bytes>(id(2));
    });
    CHECK(looking.wait_for(20s) == std::future_status::ready);
    gate.open();
    CHECK(looking.get());
    adding.get();
}

TEST_CASE("a read takes a victim that is written, rather than wait for the writer") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options(4 * mib)};
    add_series(cache, 2, mib);
    cache.trim();

    disk.hold(FileOperation::write, gate);
    cache.add_persistent(id(2), make(cache, mib));
    cache.add_persistent(id(3), make(cache, mib));
    gate.await_arrival();
    REQUIRE(cache.get<Bytes>(id(0)));

    auto reading = std::async(std::launch::async, [&] { return holds(cache.get<Bytes>(id(1)), mib, 1); });
    CHECK(reading.wait_for(20s) == std::future_status::ready);
    gate.open();
    CHECK(reading.get());
    cache.close();
    disk.recover();
}

TEST_CASE("threads that edit more than the budget holds take turns") {
    constexpr std::size_t size = 512 * kib;
    const Disk disk;
    Options options = disk.options();
    options.allocation_timeout = 20s;
    DataCache cache{options};
    add_series(cache, 32, size);
    cache.flush();

    // These pins leave no room for a copy until every resident item has been found by its editor.
    std::vector<Ref<Bytes>> pins;
    for (const CacheId& item : ids(32)) {
        pins.push_back(cache.get_if_resident<Bytes>(item));
    }
    const Stats before = cache.stats();

    CHECK(on_threads(33, [&](std::uint32_t thread) {
              if (thread == 32) {
                  const bool all_found = eventually(
                      [&] { return cache.stats().memory_hits >= before.memory_hits + before.items; });
                  pins.clear();
                  return all_found;
              }
              for (std::uint32_t round = 0; round < 4; ++round) {
                  Edit<Bytes> edit = cache.edit<Bytes>(id(thread));
                  if (!has_contents(edit.span(), size, thread + 100 * round)) {
                      return false;
                  }
                  fill(edit.span(), thread + 100 * (round + 1));
                  edit.release_modified();
              }
              return true;
          }) == no_failure);
    CHECK(cache.stats().peak_memory_bytes <= options.memory_limit);
}

TEST_CASE("an edit of more than half the budget fails without waiting") {
    DataCache cache{in_memory()};
    cache.add(id(0), make(cache, 9 * mib, 1));
    int alerts = 0;
    const Registration listener = cache.add_memory_listener([&](std::size_t) { return ++alerts == 0; });

    CHECK(mentions(error_of([&] { return cache.edit<Bytes>(id(0)); }), "can never fit"));
    CHECK(alerts == 0);
    CHECK(holds(cache.get<Bytes>(id(0)), 9 * mib, 1));
}

TEST_CASE("a large request is served while readers keep taking short pins") {
    constexpr std::size_t size = 768 * kib;
    const std::uint32_t items = GENERATE(16U, 48U);
    const Disk disk;
    Options options = disk.options();
    options.allocation_timeout = 20s;
    DataCache cache{options};
    add_series(cache, items, size);
    cache.flush();

    std::atomic<int> reads{0};
    std::atomic<bool> served{false};
    CHECK(on_threads(17, [&](std::uint32_t thread) {
              if (thread == 16) {
                  const std::shared_ptr<void> at_exit{nullptr, [&](void*) { served = true; }};
                  return eventually([&] { return reads > 64; }) && cache.alloc<Bytes>(10 * mib);
              }
              for (std::uint32_t number = thread; !served; number = (number + 16) % items) {
                  const Ref<Bytes> pinned = cache.get<Bytes>(id(number));
                  ++reads;
                  std::this_thread::sleep_for(2ms);  // The work that a reader does with its pin.
              }
              return true;
          }) == no_failure);
}

TEST_CASE("a request that a lasting pin keeps waiting evicts nothing, and lets others pass") {
    Options options = in_memory(8 * mib);
    options.allocation_timeout = 1h;
    DataCache cache{options};
    add_series(cache, 20, 64 * kib);
    Ref<Bytes> pinned = cache.add(id(100), make(cache, 5 * mib));

    Gate has_found_no_room;
    const Registration listener = cache.add_memory_listener([&](std::size_t) {
        has_found_no_room.open();
        return 0U;
    });
    auto waiting = std::async(std::launch::async, [&] { return cache.alloc<Bytes>(4 * mib); });
    has_found_no_room.pass();
    for (std::uint32_t number = 0; number < 2000; ++number) {
        REQUIRE(cache.get<Bytes>(id(number % 20)));
        REQUIRE(cache.alloc<Bytes>(kib));
    }

    CHECK(cache.stats().items == 21);
    pinned.reset();
    CHECK(waiting.get());
}

TEST_CASE("a listing has every item of a group whose items are being overwritten") {
    const Disk disk;
    Options options = disk.options(2 * mib);
    options.layout = GENERATE(Layout::automatic, Layout::blocked);
    options.blocked_file_size = 32 * mib;
    options.allocation_timeout = 1min;
    DataCache cache{options};
    add_series(cache, 40, 300 * kib);

    std::atomic<bool> has_ended{false};
    CHECK(on_threads(2, [&](std::uint32_t thread) {
              bool is_complete = true;
              while (thread == 1 && !has_ended) {
                  is_complete =
                      is_complete && cache.items("study").size() == 40 && cache.groups().size() == 1;
              }
              // The sizes move each record between layouts.
              for (std::uint32_t round = 0; thread == 0 && round < 240; ++round) {
                  cache.add_persistent(id(round % 40),
                                       make(cache, (round / 40 + round) % 2 == 0 ? kib : 300 * kib));
              }
              has_ended = true;
              return is_complete;
          }) == no_failure);
}

TEST_CASE("a listing has a stored item that is replaced by one in memory while the disk is listed") {
    const Disk disk;
    Options options = disk.options();
    options.layout = Layout::distinct;
    DataCache cache{options};
    add_series(cache, 1, 10);
    cache.trim();
    cache.wait_for_scan();

    Gate gate;
    std::atomic<std::thread::id> lister;
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        if (operation == FileOperation::list && lister == std::this_thread::get_id()) {
            gate.pass();
        }
        return 0;
    });
    auto listing = std::async(std::launch::async, [&] {
        lister = std::this_thread::get_id();
        return cache.items("study");
    });
    gate.await_arrival();
    cache.add(id(0), make(cache, 10));
    cache.flush();
    gate.open();

    CHECK(listing.get() == ids(1));
    cache.close();
    disk.recover();
}

TEST_CASE("a call on a whole group ends, though items are added as fast as it deals with them") {
    constexpr std::uint32_t count = 1000;
    const auto source = std::make_shared<HookedSource>();
    Options options = in_memory();
    options.memory_source = source;
    DataCache cache{options};
    add_series(cache, count, 1);
    cache.notify_pressure(Pressure::moderate);  // Buffers now go back to the source, between the steps.

    std::uint32_t added = 0;
    source->hook = [&] {
        if (added < 20 * count) {
            cache.add(id(count + added++), make(cache, 1));
        }
    };
    if (GENERATE(false, true)) {
        cache.remove_group("study");
    } else {
        cache.evict_group("study");
    }
    source->hook = nullptr;

    CHECK(added < count);
    CHECK(std::ranges::none_of(ids(count), [&](const CacheId& item) { return cache.contains(item); }));
}

TEST_CASE("two sliding windows that are prefetched stay resident, under every policy") {
    constexpr std::uint32_t slices = 120;
    constexpr std::uint32_t window = 17;
    const Disk disk;
    Options options = disk.options();
    options.eviction = GENERATE(Eviction::lru, Eviction::lfu, Eviction::adaptive, Eviction::fifo);
    options.max_items = 59;
    DataCache cache{options};
    add_series(cache, 2 * slices, kib);
    cache.trim();

    // Each goes forward, turns, and jumps. A window is asked for after each frame is shown.
    std::uint32_t absent = 0;
    for (const auto& [first, step] : {std::pair{0, 1}, std::pair{89, -1}, std::pair{20, 1}}) {
        for (int tick = 0; tick < 70; ++tick) {
            for (const std::uint32_t offset : {0U, slices}) {
                const auto slice = [&, shown = first + step * tick, direction = step](int ahead) {
                    return id(offset + static_cast<std::uint32_t>(shown + direction * ahead));
                };
                absent += tick > 0 && !cache.get_if_resident<Bytes>(slice(0)) ? 1U : 0U;

                std::vector<CacheId> ahead;
                for (int distance = 1; distance <= static_cast<int>(window); ++distance) {
                    ahead.push_back(slice(distance));
                }
                cache.prefetch(ahead).wait();
            }
        }
    }
    CHECK(absent == 0);
}

TEST_CASE("what a prefetch read and nobody used does not stay for ever") {
    const Disk disk;
    Options options = disk.options();
    options.max_items = 10;
    DataCache cache{options};
    add_series(cache, 40, kib);
    cache.trim();

    cache.prefetch(ids(8)).wait();
    for (std::uint32_t number = 10; number < 40; ++number) {
        REQUIRE(cache.get<Bytes>(id(number)));
    }
    for (std::uint32_t number = 30; number < 40; ++number) {
        CHECK(is_resident(cache, id(number)));
    }
}

TEST_CASE("a loader cannot close the cache while a verify callback waits for its load") {
    const Disk disk;
    Options options = disk.options();
    options.layout = Layout::distinct;
    DataCache cache{options};
    store_damaged_record(cache, disk);

    Gate loading;
    std::optional<ErrorCode> closing;
    auto load = std::async(std::launch::async, [&, verifier = std::this_thread::get_id()] {
        return cache.get_or_load<Bytes>(id(0), [&] {
            loading.open();
            if (eventually([&] { return is_waiting_for_this_thread(cache, verifier); })) {
                closing = error_code_of([&] { cache.close(); });
            }
            return make(cache, 10, 1);
        });
    });
    loading.pass();
    Ref<Bytes> joined;
    cache.verify(
        [&](const Damage&) { joined = cache.get_or_load<Bytes>(id(0), [&] { return make(cache, 10, 2); }); });

    CHECK(holds(load.get(), 10, 1));
    CHECK(holds(joined, 10, 1));
    CHECK(closing == ErrorCode::would_deadlock);
}

TEST_CASE("a thread that was using the disk when another began to close can close too") {
    const Disk disk;
    Options options = disk.options();
    options.layout = Layout::distinct;
    DataCache cache{options};
    store_damaged_record(cache, disk);

    // This load keeps the first close from ending before the second has begun.
    Gate loading;
    std::atomic<bool> has_returned{false};
    const Pending<Bytes> busy =
        cache.get_or_load_async<Bytes>(id(0), [&, second = std::this_thread::get_id()] {
            loading.open();
            static_cast<void>(
                eventually([&] { return has_returned || is_waiting_for_this_thread(cache, second); }));
            return Owned<Bytes>{};
        });
    loading.pass();

    std::future<void> first;
    cache.verify([&](const Damage&) {
        first = std::async(std::launch::async, [&] { cache.close(); });
        CHECK(eventually([&] { return busy.ready(); }));
    });
    CHECK_NOTHROW(cache.close());
    has_returned = true;
    first.get();
}
