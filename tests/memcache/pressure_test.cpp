#include <fstream>
#include <new>
#include <stdexcept>

#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

class FakePressure final : public PressureSource {
public:
    [[nodiscard]] std::uint64_t memory_limit_bytes() const override { return 64 * mib; }
    void start(std::function<void(Pressure)> on_change) override { tell = std::move(on_change); }
    void stop() noexcept override { tell = nullptr; }

    std::function<void(Pressure)> tell;
};

}  // namespace

TEST_CASE("listeners are called in order, only when the cache's own memory is not enough") {
    DataCache cache{in_memory(3 * mib)};
    std::string calls;
    Ref<Bytes> pinned;
    const auto listener = [&](char name, bool helps) {
        return cache.add_memory_listener([&calls, &pinned, name, helps](std::size_t) {
            calls += name;
            if (helps) {
                pinned.reset();
            }
            return 0U;
        });
    };
    listener('x', true).reset();
    const std::array registrations{listener('a', false), listener('b', true), listener('c', true)};

    add_series(cache, 3, 2 * mib);
    CHECK(calls.empty());

    pinned = cache.get<Bytes>(id(2));
    CHECK(cache.alloc<Bytes>(2 * mib));
    CHECK(calls == "ab");
}

TEST_CASE("a listener may call the cache, unregister itself, or throw") {
    DataCache cache{in_memory(3 * mib)};
    const Owned<Bytes> held = cache.alloc<Bytes>(2 * mib);
    int calls = 0;

    const Registration thrower =
        cache.add_memory_listener([](std::size_t) -> std::size_t { throw std::runtime_error{"ignored"}; });
    Registration caller;
    caller = cache.add_memory_listener([&](std::size_t bytes) {
        ++calls;
        CHECK(bytes >= mib);
        CHECK(cache.add(id(0), make(cache, 10)));
        CHECK(cache.stats().items == 1);
        CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(2 * mib));
        caller.reset();
        return 0U;
    });

    CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(2 * mib));
    CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(2 * mib));
    CHECK(calls == 1);
}

TEST_CASE("a registration may outlive its cache") {
    const auto captured = std::make_shared<int>();
    Registration registration =
        DataCache{in_memory()}.add_memory_listener([captured](std::size_t) { return 0U; });
    registration.reset();
    CHECK(captured.use_count() == 1);
}

TEST_CASE("when the system refuses, the cache frees its own memory, then asks the listeners") {
    const auto source = std::make_shared<CountingSource>();
    Options options = in_memory(64 * mib);
    options.memory_source = source;
    DataCache cache{options};
    int calls = 0;
    const Registration listener = cache.add_memory_listener([&](std::size_t) { return ++calls == 0; });

    source->refuse_above = 4 * mib;
    add_series(cache, 10, mib);
    CHECK(cache.contains(id(9)));
    CHECK(calls == 0);

    CHECK(mentions(error_of([&] { return cache.alloc<Bytes>(5 * mib); }), "the system refuses"));
    CHECK(calls == 1);
    CHECK(cache.stats().memory_bytes == 0);
}

TEST_CASE("the application's alert takes from the cache first") {
    const Disk disk;
    DataCache cache{disk.options()};
    std::size_t asked = 0;
    const Registration listener = cache.add_memory_listener([&](std::size_t bytes) { return asked = bytes; });
    add_series(cache, 4, mib);

    CHECK(cache.alert_memory(2 * mib) >= 2 * mib);
    CHECK(asked == 0);
    CHECK(cache.stats().items == 2);

    CHECK(cache.alert_memory(3 * mib) == 3 * mib);
    CHECK(asked > 0);
    CHECK(asked <= mib);
    CHECK(holds(cache.get<Bytes>(id(3)), mib, 3));
}

TEST_CASE("the new_handler frees the cache's memory, and gives up when there is none") {
    DataCache cache{in_memory()};
    add_series(cache, 2, mib);
    const std::new_handler before = std::get_new_handler();
    {
        const Registration installed = cache.install_new_handler();
        CHECK_ERROR(invalid_argument, cache.install_new_handler());

        std::get_new_handler()();
        CHECK(cache.stats().memory_bytes == 0);
        CHECK_THROWS_AS(std::get_new_handler()(), std::bad_alloc);
    }
    CHECK(std::get_new_handler() == before);
}

TEST_CASE("the new_handler skips the cache when entered from inside it") {
    struct Starved final : EvictionPolicy {
        void on_add(EvictionEntry& /*entry*/) override { std::get_new_handler()(); }
        void on_hit(EvictionEntry& /*entry*/, std::uint32_t /*count*/) noexcept override {}
        void on_remove(EvictionEntry& /*entry*/) noexcept override {}
        EvictionEntry* evict() noexcept override { return nullptr; }
    };
    Options options = in_memory();
    options.eviction_policy = [] { return std::make_unique<Starved>(); };
    DataCache cache{options};
    const Registration installed = cache.install_new_handler();

    add_series(cache, 2, 10);
    CHECK(cache.stats().items == 2);
    cache.trim();
    CHECK(cache.stats().items == 0);
}

TEST_CASE("pressure empties the pools, then evicts, and the cache grows back") {
    const Disk disk;
    const auto pressure = std::make_shared<FakePressure>();
    Options options = disk.options(0);
    options.pressure_source = pressure;
    options.watch_pressure = true;
    DataCache cache{options};
    CHECK(cache.stats().memory_limit == 16 * mib);

    add_series(cache, 4, mib);
    cache.alloc<Bytes>(mib).reset();
    pressure->tell(Pressure::moderate);
    CHECK(cache.stats().pooled_bytes == 0);
    CHECK(cache.stats().items == 4);

    Ref<Bytes> pinned = cache.add_persistent(id(4), make(cache, mib, 4));
    pressure->tell(Pressure::critical);
    CHECK(cache.stats().pressure == Pressure::critical);
    CHECK(eventually([&] { return cache.stats().items == 1; }));
    pinned.reset();
    CHECK(eventually([&] { return cache.stats().items == 0; }));

    for (const Pressure level : {Pressure::critical, Pressure::none}) {
        pressure->tell(level);
        for (std::uint32_t number = 0; number < 5; ++number) {
            CHECK(holds(cache.get<Bytes>(id(number)), mib, number));
        }
        CHECK(cache.stats().items == (level == Pressure::none ? 5 : 1));
    }
}

TEST_CASE("the host's own signal lapses") {
    const auto clock = std::make_shared<FakeClock>();
    Options options = in_memory();
    options.clock = clock;
    DataCache cache{options};
    add_series(cache, 2, mib);

    cache.notify_pressure(Pressure::critical);
    CHECK(cache.stats().items == 0);
    clock->advance(30s);
    cache.sweep();
    CHECK(cache.stats().pressure == Pressure::none);
}

TEST_CASE("above the high mark the cache makes room ahead of need") {
    const Disk disk;
    Options options = disk.options(16 * mib);
    options.memory_high_mark = 0.5;
    options.memory_low_mark = 0.25;
    DataCache cache{options};

    add_series(cache, 7, mib);
    cache.flush();
    CHECK(cache.stats().items == 7);

    cache.add_persistent(id(7), make(cache, 2 * mib));
    CHECK(eventually([&] { return cache.stats().memory_bytes <= 4 * mib; }));
    CHECK(is_resident(cache, id(7)));
}

TEST_CASE("a lower limit takes hold at once, and on pinned items as their pins drop") {
    const Disk disk;
    DataCache cache{disk.options(32 * mib)};
    add_series(cache, 20, mib);
    Ref<Bytes> pinned = cache.add_persistent(id(20), make(cache, 6 * mib));

    cache.set_memory_limit(8 * mib);
    CHECK(cache.stats().memory_bytes <= 8 * mib);
    cache.set_memory_limit(2 * mib);
    CHECK(cache.stats().items == 1);
    pinned.reset();
    CHECK(eventually([&] { return cache.stats().memory_bytes <= 2 * mib; }));

    CHECK_ERROR(invalid_argument, cache.set_memory_limit(0));
    cache.set_memory_limit(32 * mib);
    CHECK(holds(cache.get<Bytes>(id(20)), 6 * mib, 0));
}

TEST_CASE("after many studies, trim gives the system all of their memory back") {
    const Disk disk;
    const auto source = std::make_shared<CountingSource>();
    Options options = disk.options(8 * mib);
    options.memory_source = source;
    DataCache cache{options};

    for (std::uint32_t study = 0; study < 50; ++study) {
        const std::string group = "study" + std::to_string(study);
        for (std::uint32_t slice = 0; slice < 4; ++slice) {
            cache.add_persistent({group, std::to_string(slice)},
                                 make(cache, (1 + study) * (1 + slice) * kib));
        }
        cache.release_group(group);
    }

    cache.trim();
    CHECK(source->live_bytes < 256 * kib);
    CHECK(cache.stats().memory_bytes < 256 * kib);
}

TEST_CASE("two listeners that unregister each other do not hang") {
    DataCache cache{in_memory()};
    std::array<Registration, 2> registrations;
    std::array<Gate, 2> inside;
    std::array<std::atomic<std::thread::id>, 2> threads;
    for (const std::size_t self : {0U, 1U}) {
        registrations.at(self) = cache.add_memory_listener([&, self](std::size_t bytes) -> std::size_t {
            if (threads.at(self) != std::this_thread::get_id()) {
                return 0;
            }
            inside.at(self).open();
            inside.at(1 - self).pass();
            registrations.at(1 - self).reset();
            return bytes;
        });
    }

    CHECK(on_threads(2, [&](std::uint32_t self) {
              threads.at(self) = std::this_thread::get_id();
              return cache.alert_memory(1) == 1;
          }) == no_failure);
}
