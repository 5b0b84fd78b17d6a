#include <future>
#include <limits>

#include "memcache/src/core.hpp"
#include "memcache/src/pool/array_group.hpp"
#include "memcache/src/table/item.hpp"
#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

TEST_CASE("an array is aligned, and its buffer is reused by any element type") {
    DataCache cache{in_memory()};
    const std::size_t count = GENERATE(0U, 1U, 1000U, 300'000U);

    Owned<std::int16_t[]> first = cache.alloc<std::int16_t[]>(2 * count);
    REQUIRE(first);
    CHECK(first.size() == 2 * count);
    const void* const buffer = first.data();
    CHECK(reinterpret_cast<std::uintptr_t>(buffer) % 64 == 0);

    first.reset();
    CHECK(cache.alloc<float[]>(count).data() == buffer);
    CHECK(cache.stats().pool_hits == 1);
}

TEST_CASE("a size class wastes at most a sixteenth, and suits direct I/O") {
    for (std::size_t bytes = 1; bytes < 64 * mib; bytes += bytes / 37 + 1) {
        const std::size_t capacity = detail::size_class(bytes);
        REQUIRE(capacity >= bytes);
        REQUIRE(capacity <= bytes + std::max<std::size_t>(63, bytes / 16));
        REQUIRE(capacity % (capacity >= MemorySource::large_bytes ? 4096 : 64) == 0);
    }
}

TEST_CASE("slightly different sizes share the pool") {
    DataCache cache{in_memory()};
    for (std::size_t step = 0; step < 500; ++step) {
        CHECK(cache.alloc<Bytes>(mib - step * 7919 % (100 * kib)));
    }
    CHECK(cache.stats().pool_misses <= 2);
}

TEST_CASE("a buffer returned twice is reported") {
    detail::Item item;
    item.become(ItemState::reusable);
    CHECK_ERROR(invalid_argument, item.become(ItemState::reusable));

    item.become(ItemState::owned);
    CHECK_ERROR(invalid_argument, item.become(ItemState::owned));
}

TEST_CASE("a pool full of small buffers gives way to a large one, before any item does") {
    DataCache cache{in_memory(8 * mib)};
    cache.add(id(0), make(cache, mib));
    {
        std::vector<Owned<Bytes>> small;
        while (Owned<Bytes> next = cache.try_alloc<Bytes>(4 * kib)) {
            small.push_back(std::move(next));
            REQUIRE(cache.get<Bytes>(id(0)));
            if (cache.stats().memory_bytes > 7 * mib) {
                break;
            }
        }
    }

    CHECK(cache.try_alloc<Bytes>(6 * mib));
    CHECK(cache.contains(id(0)));
}

TEST_CASE("a request that can never fit fails at once, and the cache keeps its contents") {
    Options options = in_memory(4 * mib);
    options.allocation_timeout = 1h;
    DataCache cache{options};
    add_series(cache, 3, mib);

    const std::optional<Error> error = error_of([&] { return cache.alloc<Bytes>(5 * mib); });
    CHECK(mentions(error, std::to_string(5 * mib)));
    CHECK(mentions(error, std::to_string(4 * mib)));
    CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(4 * mib));
    CHECK_ERROR(out_of_memory, cache.alloc<double[]>(std::numeric_limits<std::uint64_t>::max() / 8 + 2));
    CHECK_FALSE(cache.try_alloc<std::int32_t[]>(std::uint64_t{1} << 62U));
    CHECK(cache.stats().items == 3);
}

TEST_CASE("a request that pins keep from fitting evicts nothing") {
    DataCache cache{in_memory(8 * mib)};
    add_series(cache, 20, 64 * kib);
    const Ref<Bytes> pinned = cache.add(id(100), make(cache, 5 * mib));

    const std::optional<Error> error = error_of([&] { return cache.alloc<Bytes>(4 * mib); });
    REQUIRE(error);
    CHECK(error->code() == ErrorCode::out_of_memory);
    CHECK(mentions(error, "pinned"));
    CHECK(cache.stats().items == 21);
}

TEST_CASE("an array just under the budget fits") {
    DataCache cache{in_memory(17 * mib - 4 * kib)};
    CHECK(cache.alloc<Bytes>(16 * mib + 512 * kib));
}

TEST_CASE("a budget of 5 GiB does not wrap") {
    DataCache cache{in_memory(std::uint64_t{5} << 30U)};
    add_series(cache, 2, mib);
    CHECK(cache.stats().memory_limit == std::uint64_t{5} << 30U);
    CHECK(cache.stats().items == 2);
    CHECK_ERROR(out_of_memory, cache.alloc<Bytes>((std::uint64_t{8} << 30U) + 1));
}

TEST_CASE("an allocation waits for a pin to drop") {
    Options options = in_memory(3 * mib);
    options.allocation_timeout = 1h;
    DataCache cache{options};
    Ref<Bytes> pinned = cache.add(id(0), make(cache, 2 * mib));
    CHECK_FALSE(cache.try_alloc<Bytes>(2 * mib));

    Gate stuck;
    const Registration listener = cache.add_memory_listener([&](std::size_t) {
        stuck.open();
        return 0U;
    });
    auto waiting = std::async(std::launch::async, [&] { return cache.alloc<Bytes>(2 * mib); });
    stuck.pass();
    pinned.reset();
    CHECK(waiting.get());
}

TEST_CASE("closing ends an allocation that is waiting") {
    Options options = in_memory(3 * mib);
    options.allocation_timeout = 1h;
    DataCache cache{options};
    const Owned<Bytes> held = cache.alloc<Bytes>(2 * mib);

    // A listener is the last thing that an allocation tries before it waits for pins.
    Gate has_found_no_room;
    const Registration listener = cache.add_memory_listener([&](std::size_t) {
        has_found_no_room.open();
        return 0U;
    });
    auto waiting = std::async(std::launch::async,
                              [&] { return error_code_of([&] { return cache.alloc<Bytes>(2 * mib); }); });
    has_found_no_room.pass();
    REQUIRE(eventually([&] { return !detail::Core::of(cache).parts->budget.waiters().empty(); }));
    cache.close();
    CHECK(waiting.get() == ErrorCode::closed);
}

TEST_CASE("eviction goes by priority, then by least recent use, across types") {
    DataCache cache{in_memory(4 * mib + 100 * kib)};
    cache.add(id(0), cache.alloc<float[]>(mib / 4), {.priority = Priority::high});
    cache.add(id(1), cache.alloc<std::int16_t[]>(mib / 2));
    cache.add(id(2), make(cache, mib));
    cache.add(id(3), make(cache, mib), {.priority = Priority::low});
    REQUIRE(cache.get<std::int16_t[]>(id(1)));

    std::vector<Owned<Bytes>> held;
    for (const std::uint32_t victim : {3U, 2U, 1U, 0U}) {
        REQUIRE(cache.contains(id(victim)));
        held.push_back(cache.alloc<Bytes>(mib));
        CHECK_FALSE(cache.contains(id(victim)));
    }
    CHECK(cache.stats().evictions == 4);
}

TEST_CASE("a victim that was pinned keeps its place") {
    Options options = in_memory();
    options.max_items = 3;
    DataCache cache{options};
    Ref<Bytes> oldest = cache.add(id(0), make(cache, 1));
    Ref<Bytes> older = cache.add(id(1), make(cache, 1));
    cache.add(id(2), make(cache, 1));
    cache.add(id(3), make(cache, 1));
    CHECK(cache.items("study") == std::vector{id(0), id(1), id(3)});

    older.reset();
    oldest.reset();
    cache.add(id(4), make(cache, 1));
    CHECK(cache.items("study") == std::vector{id(1), id(3), id(4)});

    REQUIRE(cache.get<Bytes>(id(1)));
    cache.add(id(5), make(cache, 1));
    CHECK(cache.items("study") == std::vector{id(1), id(4), id(5)});
}

TEST_CASE("set_priority changes who goes first") {
    Options options = in_memory();
    options.max_items = 2;
    DataCache cache{options};
    add_series(cache, 2, 1);

    CHECK(cache.set_priority(id(1), Priority::low));
    CHECK_FALSE(cache.set_priority(id(7), Priority::low));
    cache.add(id(2), make(cache, 1));
    CHECK(cache.items("study") == std::vector{id(0), id(2)});
}

TEST_CASE("with no disk, eternal items stay and allocation fails instead") {
    DataCache cache{in_memory(3 * mib)};
    cache.add_persistent(id(0, Persistence::eternal), make(cache, 2 * mib, 5));

    CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(2 * mib));
    cache.trim();
    cache.notify_pressure(Pressure::critical);
    CHECK(holds(cache.get<Bytes>(id(0, Persistence::eternal)), 2 * mib, 5));
}

TEST_CASE("with eviction off, a full cache fails") {
    Options options = in_memory(3 * mib);
    options.eviction = Eviction::none;
    DataCache cache{options};
    add_series(cache, 2, mib);

    CHECK(mentions(error_of([&] { return cache.alloc<Bytes>(mib); }), "eviction is off"));
    cache.remove(id(0));
    CHECK(cache.alloc<Bytes>(mib));
}

TEST_CASE("keep_footprint_small takes over a cached buffer rather than grow") {
    const Disk disk;
    Options options = disk.options(64 * mib);
    options.keep_footprint_small = true;
    DataCache cache{options};

    add_series(cache, 10, mib);
    CHECK(cache.stats().pool_misses == 1);
    for (std::uint32_t number = 0; number < 10; ++number) {
        CHECK(holds(cache.get<Bytes>(id(number)), mib, number));
    }
    CHECK(cache.stats().items == 1);
}

TEST_CASE("an idle buffer goes back to the system") {
    const auto clock = std::make_shared<FakeClock>();
    const auto source = std::make_shared<CountingSource>();
    Options options = in_memory();
    options.clock = clock;
    options.memory_source = source;
    options.pool_idle_time = 5ms;
    DataCache cache{options};

    cache.alloc<Bytes>(mib).reset();
    CHECK(source->live_bytes == mib);
    clock->advance(5ms);
    CHECK(eventually([&] { return source->live_bytes == 0; }));
}

TEST_CASE("ids, metadata and headers count against the budget") {
    DataCache cache{in_memory(mib)};
    const std::string group(10 * kib, 'g');
    for (std::uint32_t number = 0; number < 500; ++number) {
        cache.add({group, std::to_string(number)}, make(cache, 1), {.metadata = std::string(4 * kib, 'm')});
    }

    CHECK(cache.stats().items < mib / (14 * kib));
    CHECK(cache.stats().peak_memory_bytes <= mib);
    cache.trim();
    CHECK(cache.stats().memory_bytes == 0);
}

TEST_CASE("an array can shrink, and not grow") {
    DataCache cache{in_memory()};
    Owned<std::int32_t[]> array = cache.alloc<std::int32_t[]>(100);
    array.shrink(10);
    CHECK_ERROR(invalid_argument, array.shrink(11));
    cache.add(id(0), std::move(array));
    CHECK(cache.get<std::int32_t[]>(id(0)).size() == 10);
}

TEST_CASE("options that make no sense are refused by name") {
    const auto refusal = [](const Options& options) {
        return error_of([&] { return DataCache{options}.stats(); });
    };
    CHECK(mentions(refusal({.memory_fraction = 0}), "memory_fraction"));
    CHECK(mentions(refusal({.memory_high_mark = 0.5}), "memory_low_mark"));
    CHECK(mentions(refusal({.max_items = 0}), "max_items"));
    CHECK(mentions(refusal({.disk_low_mark = 0.99}), "disk_low_mark"));
    CHECK(mentions(refusal({.read_only = true}), "directory"));
    CHECK(mentions(refusal({.compression = Compression::lz4}), "codec"));
    CHECK(mentions(refusal({.memory_limit = 1000, .directory = "unused"}), "memory_limit"));
}
