#include <future>
#include <stdexcept>

#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

/// Starts a load of id(0), and returns once its loader is waiting at the gate.
std::future<Ref<Bytes>> begin_slow_load(DataCache& cache, Gate& gate, std::uint32_t seed) {
    auto load = std::async(std::launch::async, [&cache, &gate, seed] {
        return cache.get_or_load<Bytes>(id(0), [&] {
            gate.pass();
            return make(cache, 100, seed);
        });
    });
    gate.await_arrival();
    return load;
}

}  // namespace

TEST_CASE("a load is persistent, and may carry options") {
    const Disk disk;
    DataCache cache{disk.options()};
    const auto loader = [&] { return Loaded<Bytes>{make(cache, 100, 1), {.metadata = "etag"}}; };

    CHECK(holds(cache.get_or_load<Bytes>(id(0), loader), 100, 1));
    cache.trim();
    CHECK(cache.get_or_load<Bytes>(id(0), loader).metadata() == "etag");
    CHECK(cache.stats().loads == 1);
    CHECK(cache.stats().disk_hits == 1);

    CHECK_FALSE(cache.get_or_load<Bytes>(id(1), [] { return Owned<Bytes>{}; }));
    CHECK_FALSE(cache.contains(id(1)));
}

TEST_CASE("32 threads that miss load each id once, within the budget") {
    constexpr std::size_t size = 2 * mib;
    const bool one_id = GENERATE(true, false);
    const Disk disk;
    const auto source = std::make_shared<CountingSource>();
    Options options = disk.options(2 * size);
    options.memory_source = source;
    options.allocation_timeout = 1min;
    DataCache cache{options};

    std::atomic<int> loads{0};
    CHECK(on_threads(32, [&](std::uint32_t thread) {
              const std::uint32_t number = one_id ? 0 : thread;
              const auto loader = [&] {
                  ++loads;
                  return make(cache, size, number);
              };
              return holds(cache.get_or_load<Bytes>(id(number), loader), size, number);
          }) == no_failure);

    CHECK(loads == (one_id ? 1 : 32));
    CHECK(source->peak_bytes <= 2 * size);
}

TEST_CASE("a loader's exception reaches every waiter, and is not cached") {
    DataCache cache{in_memory()};
    std::atomic<int> loads{0};
    std::atomic<int> failures{0};

    // Rounds go on until some thread has failed without loading, which is to say as a waiter.
    CHECK(eventually([&] {
        on_threads(4, [&](std::uint32_t) {
            try {
                static_cast<void>(cache.get_or_load<Bytes>(id(0), [&]() -> Owned<Bytes> {
                    ++loads;
                    std::this_thread::yield();
                    throw 42;
                }));
            } catch (int) {
                ++failures;
            }
            return true;
        });
        return failures > loads;
    }));

    CHECK(failures % 4 == 0);
    CHECK(cache.get_or_load<Bytes>(id(0), [&] { return make(cache, 1); }));
}

TEST_CASE("a change made during a load wins") {
    const Disk disk;
    DataCache cache{disk.options()};
    Gate gate;
    std::future<Ref<Bytes>> load = begin_slow_load(cache, gate, 1);
    CHECK_FALSE(cache.get<Bytes>(id(0)));

    bool removed = true;
    SECTION("an add") {
        cache.add_persistent(id(0), make(cache, 100, 2));
        cache.trim();
        removed = false;
    }
    SECTION("a removal") {
        cache.remove(id(0));
    }
    SECTION("the group's removal") {
        cache.remove_group("study");
    }
    gate.open();

    CHECK(holds(load.get(), 100, 1));
    const Ref<Bytes> now = cache.get<Bytes>(id(0));
    CHECK((removed ? !now : holds(now, 100, 2)));
}

TEST_CASE("a change made during a disk read wins") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options()};
    cache.add_persistent(id(0), make(cache, mib, 1));
    cache.trim();
    cache.wait_for_scan();

    const std::thread::id main_thread = std::this_thread::get_id();
    std::atomic<std::thread::id> reader{main_thread};
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        if (operation == FileOperation::read && std::this_thread::get_id() == reader) {
            gate.pass();
        }
        return 0;
    });
    auto read = std::async(std::launch::async, [&] {
        reader = std::this_thread::get_id();
        return cache.get<Bytes>(id(0));
    });
    gate.await_arrival();
    cache.add(id(0), make(cache, mib, 2));
    gate.open();

    const Ref<Bytes> raced = read.get();
    CHECK((holds(raced, mib, 1) || holds(raced, mib, 2)));
    CHECK(holds(cache.get<Bytes>(id(0)), mib, 2));
    disk.recover();
    cache.close();
}

TEST_CASE("a loader may call the cache, but not wait for itself") {
    const Disk disk;
    DataCache cache{disk.options()};
    const auto inner = [&] { return make(cache, 10, 2); };

    const Ref<Bytes> outer = cache.get_or_load<Bytes>(id(0), [&] {
        CHECK_FALSE(cache.get<Bytes>(id(0)));
        CHECK_ERROR(would_deadlock, cache.get_or_load<Bytes>(id(0), inner));
        CHECK(cache.get_or_load<Bytes>(id(1), inner));
        CHECK(cache.stats().loads == 2);
        cache.flush();
        return make(cache, 10, 1);
    });
    CHECK(holds(outer, 10, 1));
}

TEST_CASE("two loaders that ask for each other do not hang") {
    DataCache cache{in_memory()};
    std::array<Gate, 2> loading;
    std::atomic<int> deadlocks{0};

    CHECK(on_threads(2, [&](std::uint32_t self) {
              const auto loader = [&] {
                  loading[self].open();
                  loading[1 - self].pass();
                  const auto other = [&] {
                      return cache.get_or_load<Bytes>(id(1 - self), [] { return Owned<Bytes>{}; });
                  };
                  deadlocks += error_code_of(other) == ErrorCode::would_deadlock ? 1 : 0;
                  return make(cache, 10, self);
              };
              return holds(cache.get_or_load<Bytes>(id(self), loader), 10, self);
          }) == no_failure);
    CHECK(deadlocks == 1);
}

TEST_CASE("a prefetch reads ahead, and accounts for every id") {
    const Disk disk{GENERATE(Io::automatic, Io::portable)};
    DataCache cache{disk.options()};
    const std::size_t size = GENERATE(4 * kib, 128 * kib);
    add_series(cache, 80, size);
    cache.trim();
    REQUIRE(cache.get<Bytes>(id(3)));

    Prefetch prefetch = cache.prefetch(ids(82));
    std::atomic<std::size_t> told{0};
    prefetch.on_done([&](const PrefetchResult& result) { told += result.read; });
    const PrefetchResult result = prefetch.wait();

    CHECK(result.read == 79);
    CHECK(result.resident == 1);
    CHECK(result.missing == 2);
    CHECK(result.failed + result.skipped == 0);
    CHECK(told == 79);
    CHECK(prefetch.done());
    for (std::uint32_t number = 0; number < 80; ++number) {
        CHECK(holds(cache.get_if_resident<Bytes>(id(number)), size, number));
    }
}

TEST_CASE("a prefetch stops rather than evict what it has read") {
    const Disk disk;
    Options options = disk.options(4 * mib);
    options.eviction = GENERATE(Eviction::lru, Eviction::adaptive, Eviction::lfu);
    options.max_items = GENERATE(std::uint64_t{unlimited}, 9U);
    DataCache cache{options};
    add_series(cache, 40, 256 * kib);
    cache.trim();

    const PrefetchResult result = cache.prefetch(ids(40)).wait();
    CHECK(result.read >= 9);
    CHECK(result.read + result.skipped == 40);
    CHECK(cache.stats().items == result.read);
    CHECK(is_resident(cache, id(0)));

    // What an earlier prefetch left unused does not block a later one for ever.
    CHECK(cache.prefetch({id(39)}).wait().read == 1);
}

TEST_CASE("a get overtakes a prefetch that is held up, and joins a read under way") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options(64 * mib)};
    add_series(cache, 100, 128 * kib);
    cache.trim();
    cache.wait_for_scan();

    const std::thread::id main_thread = std::this_thread::get_id();
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        if (operation == FileOperation::read && std::this_thread::get_id() != main_thread) {
            gate.pass();
        }
        return 0;
    });
    Prefetch prefetch = cache.prefetch(ids(100));
    gate.await_arrival();
    CHECK(holds(cache.get<Bytes>(id(99)), 128 * kib, 99));

    auto joined = std::async(std::launch::async, [&] { return cache.get<Bytes>(id(0)); });
    gate.open();
    CHECK(holds(joined.get(), 128 * kib, 0));
    const PrefetchResult result = prefetch.wait();
    CHECK(result.read + cache.stats().disk_hits == 100);
    disk.recover();
    cache.close();
}

TEST_CASE("every waiter on a prefetch ends, however it is cut short") {
    const Disk disk;
    const auto source = std::make_shared<CountingSource>();
    Options options = disk.options();
    options.memory_source = source;
    auto cache = std::make_unique<DataCache>(options);
    add_series(*cache, 1000, kib);
    cache->trim();

    Prefetch first = cache->prefetch(ids(1000));
    Prefetch second = cache->prefetch(ids(1000));
    auto waiter = std::async(std::launch::async, [second]() mutable { return second.wait(); });
    SECTION("cancelled") {
        first.cancel();
        second.cancel();
    }
    SECTION("its group removed") {
        cache->remove_group("study");
        second.wait();
        CHECK(cache->stats().items == 0);
    }
    SECTION("the cache destroyed") {
        cache.reset();
    }

    for (const PrefetchResult& result : {first.wait(), waiter.get()}) {
        CHECK(result.read + result.resident + result.missing + result.skipped == 1000);
    }
    cache.reset();
    CHECK(source->live_bytes == 0);
}

TEST_CASE("a prefetch's callback may call the cache, throw, or drop the cache") {
    const Disk disk;
    Gate gate;
    auto cache = std::make_shared<DataCache>(disk.options());
    add_series(*cache, 2, 10);
    cache->trim();

    disk.hold(FileOperation::read, gate);
    Prefetch prefetch = cache->prefetch({id(0)});
    std::optional<ErrorCode> waiting;
    std::optional<ErrorCode> closing;
    prefetch.on_done([](const PrefetchResult&) { throw std::runtime_error{"ignored"}; });
    prefetch.on_done([cache, &waiting, &closing](const PrefetchResult&) {
        waiting = error_code_of([&] { return cache->prefetch({id(1)}).wait(); });
        closing = error_code_of([&] { cache->close(); });
        cache->add_persistent(id(2), make(*cache, 10, 2));
    });
    cache.reset();
    gate.open();
    prefetch.wait();

    CHECK(waiting == ErrorCode::would_deadlock);
    CHECK(closing == ErrorCode::would_deadlock);

    // The cache closes in the background, and the last thing that it lets go of is its file system.
    CHECK(eventually([&] { return disk.files.use_count() == 1; }));
    disk.recover();
    CHECK(holds(DataCache{disk.options()}.get<Bytes>(id(2)), 10, 2));
}
