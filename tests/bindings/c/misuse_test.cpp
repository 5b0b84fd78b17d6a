#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <latch>
#include <random>
#include <set>
#include <thread>
#include <vector>

#include <datacache/datacache.h>

#include "tests/bindings/c/fixture.hpp"

using namespace datacache::testing;

namespace {

const datacache_id frame = datacache_text_id("study", "frame");

/// Runs each action on a thread of its own, all starting together.
template <class... Actions>
void race(Actions... actions) {
    std::latch start{sizeof...(actions)};
    const std::array threads{std::jthread{[&] {
        start.arrive_and_wait();
        actions();
    }}...};
}

}  // namespace

TEST_CASE("a handle cannot be released twice") {
    const CCache cache;
    cache.put(frame, {1});
    datacache_prefetch prefetch = 0;
    datacache_listener listener = 0;
    const auto give_nothing = [](void*, std::uint64_t) { return std::uint64_t{0}; };
    REQUIRE(datacache_prefetch_start(cache, nullptr, 0, &prefetch) == DATACACHE_OK);
    REQUIRE(datacache_add_memory_listener(cache, give_nothing, nullptr, &listener) == DATACACHE_OK);

    const auto check_twice = [](auto release, std::uint64_t handle) {
        CHECK(release(0) == DATACACHE_ERROR_BAD_HANDLE);
        CHECK(release(handle) == DATACACHE_OK);
        CHECK(release(handle) == DATACACHE_ERROR_BAD_HANDLE);
        CHECK(error_mentions("was already released"));
    };
    check_twice(datacache_pin_release, cache.pin(frame));
    check_twice(datacache_buffer_release, cache.alloc(1));
    check_twice(datacache_prefetch_release, prefetch);
    check_twice(datacache_listener_release, listener);
    check_twice(datacache_close, cache);
    CHECK(datacache_contains(cache, &frame) == DATACACHE_ERROR_BAD_HANDLE);
}

TEST_CASE("a stale handle does not reach the pin that took its place") {
    const CCache cache;
    cache.put(frame, {1});
    const datacache_pin stale = cache.pin(frame);
    REQUIRE(datacache_pin_release(stale) == DATACACHE_OK);

    const datacache_pin fresh = cache.pin(frame);
    const void* data = &fresh;
    std::uint64_t count = 1;
    CHECK(datacache_pin_data(stale, &data, &count) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(data == nullptr);
    CHECK(count == 0);
    CHECK(datacache_pin_release(stale) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(take_pixels(fresh) == Pixels{1});
}

TEST_CASE("a handle of another kind, or one made up, is refused") {
    const CCache cache;
    cache.put(frame, {1});
    const datacache_pin pin = cache.pin(frame);
    CHECK(datacache_buffer_release(pin) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(error_mentions("another kind"));
    CHECK(datacache_close(pin) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(datacache_pin_release(cache) == DATACACHE_ERROR_BAD_HANDLE);

    for (unsigned bit = 0; bit < 64; ++bit) {
        CHECK(datacache_pin_release(pin ^ (std::uint64_t{1} << bit)) == DATACACHE_ERROR_BAD_HANDLE);
    }
    CHECK(datacache_pin_release(pin | 0xffffffU) == DATACACHE_ERROR_BAD_HANDLE);

    std::mt19937_64 random{1};
    for (int attempt = 0; attempt < 1000; ++attempt) {
        REQUIRE(datacache_pin_release(pin ^ (random() >> 8U)) == DATACACHE_ERROR_BAD_HANDLE);
    }
    CHECK(take_pixels(pin) == Pixels{1});
}

TEST_CASE("thousands of handles can be live at once, and none is given out twice") {
    const CCache cache;
    cache.put(frame, {1});

    std::set<datacache_pin> seen;
    for (int round = 0; round < 2; ++round) {
        std::vector<datacache_pin> pins(2000);
        for (datacache_pin& pin : pins) {
            pin = cache.pin(frame);
        }
        seen.insert(pins.begin(), pins.end());
        for (const datacache_pin pin : pins) {
            REQUIRE(datacache_pin_release(pin) == DATACACHE_OK);
        }
    }
    CHECK(seen.size() == 4000);
}

TEST_CASE("an add takes the buffer only if it succeeds") {
    const CCache cache;
    const CCache other;
    const datacache_buffer buffer = cache.alloc(1);
    CHECK(datacache_add(other, &frame, buffer, nullptr, nullptr) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_add(cache, nullptr, buffer, nullptr, nullptr) == DATACACHE_ERROR_INVALID_ARGUMENT);

    CHECK(datacache_add_persistent(cache, &frame, buffer, nullptr, nullptr) == DATACACHE_OK);
    CHECK(datacache_add_persistent(cache, &frame, buffer, nullptr, nullptr) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(datacache_buffer_release(buffer) == DATACACHE_ERROR_BAD_HANDLE);
}

TEST_CASE("of an add and two releases that race for a buffer, exactly one wins") {
    const CCache cache;
    for (int round = 0; round < 100; ++round) {
        const datacache_buffer buffer = cache.alloc(16);
        std::atomic<datacache_status> sum{0};
        const auto release = [&] { sum += datacache_buffer_release(buffer); };
        race(release, release, [&] { sum += datacache_add(cache, &frame, buffer, nullptr, nullptr); });
        REQUIRE(sum == 2 * DATACACHE_ERROR_BAD_HANDLE);
    }
    CHECK(cache.stats().owned_bytes == 0);
}

TEST_CASE("a read that races with a pin's release gets the pixels or an error") {
    const CCache cache;
    std::atomic<datacache_pin> shared{0};
    std::atomic<bool> finished{false};
    std::atomic<int> releases{0};
    std::atomic<int> wrong{0};
    constexpr int rounds = 1000;

    const auto write = [&] {
        for (int round = 0; round < rounds; ++round) {
            const Pixels pixels(512, static_cast<std::int16_t>(round));
            datacache_pin pin = 0;
            datacache_put(cache, &frame, DATACACHE_INT16, pixels.data(), pixels.size(), nullptr);
            datacache_get(cache, &frame, DATACACHE_INT16, &pin);
            releases += datacache_pin_release(shared.exchange(pin)) == DATACACHE_OK ? 1 : 0;
        }
        finished = true;
    };
    const auto read_and_release = [&] {
        Pixels pixels(512);
        while (!finished) {
            const datacache_status status = datacache_pin_read(shared, 0, pixels.size(), pixels.data());
            const bool whole = status == DATACACHE_OK && pixels.front() == pixels.back();
            wrong += whole || status == DATACACHE_ERROR_BAD_HANDLE ? 0 : 1;
            releases += datacache_pin_release(shared) == DATACACHE_OK ? 1 : 0;
        }
    };
    race(write, read_and_release, read_and_release);
    releases += datacache_pin_release(shared) == DATACACHE_OK ? 1 : 0;

    CHECK(wrong == 0);
    CHECK(releases == rounds);
    CHECK(cache.stats().retired_bytes == 0);
}

TEST_CASE("a cache can be closed while other threads use it") {
    for (int round = 0; round < 20; ++round) {
        const CCache cache;
        std::atomic<datacache_status> closes{0};
        datacache_status last = DATACACHE_OK;
        const auto close = [&] { closes += datacache_close(cache); };
        race(close, close, [&] {
            while (last == DATACACHE_OK) {
                last = datacache_put(cache, &frame, DATACACHE_BYTE, "x", 1, nullptr);
            }
        });

        CHECK(closes == DATACACHE_ERROR_BAD_HANDLE);
        CHECK((last == DATACACHE_ERROR_CLOSED || last == DATACACHE_ERROR_BAD_HANDLE));
    }
}

TEST_CASE("a listener may release itself") {
    const CCache cache;
    datacache_listener listener = 0;
    const auto leave = [](void* self, std::uint64_t) {
        CHECK(datacache_listener_release(*static_cast<datacache_listener*>(self)) == DATACACHE_OK);
        return std::uint64_t{0};
    };
    REQUIRE(datacache_add_memory_listener(cache, leave, &listener, &listener) == DATACACHE_OK);

    CHECK(datacache_alert_memory(cache, 1 << 30, nullptr) == DATACACHE_OK);
    CHECK(datacache_listener_release(listener) == DATACACHE_ERROR_BAD_HANDLE);
}

TEST_CASE("null pointers and wild numbers are invalid arguments") {
    const CCache cache;
    cache.put(frame, {1, 2});
    const datacache_pin held = cache.pin(frame);
    const datacache_id nameless = datacache_text_id(nullptr, "item");
    const datacache_id endless{"a", "b", std::uint64_t{1} << 32U, 1, DATACACHE_PERMANENT};
    const datacache_id unknown{"a", "b", 1, 1, -1};
    datacache_pin pin = 0;
    void* data = nullptr;

    const std::array statuses{datacache_open(nullptr, nullptr),
                              datacache_contains(cache, &nameless),
                              datacache_contains(cache, &endless),
                              datacache_contains(cache, &unknown),
                              datacache_get(cache, &frame, DATACACHE_INT16, nullptr),
                              datacache_get(cache, &frame, 257, &pin),
                              datacache_get_or_load(cache, &frame, DATACACHE_INT16, nullptr, nullptr, &pin),
                              datacache_get_info(cache, &frame, nullptr),
                              datacache_alloc(cache, DATACACHE_ANY_ELEMENT, 1, &pin, &data),
                              datacache_alloc(cache, DATACACHE_BYTE, 1, nullptr, &data),
                              datacache_put(cache, &frame, DATACACHE_BYTE, nullptr, 1, nullptr),
                              datacache_set_priority(cache, &frame, 2),
                              datacache_set_metadata(cache, &frame, nullptr, 1),
                              datacache_notify_pressure(cache, 3),
                              datacache_prefetch_start(cache, nullptr, 1, nullptr),
                              datacache_prefetch_start(cache, &frame, UINT64_MAX, nullptr),
                              datacache_visit_groups(cache, nullptr, nullptr),
                              datacache_pin_data(held, nullptr, nullptr),
                              datacache_pin_read(held, 0, 1, nullptr),
                              datacache_pin_read(held, 1, 2, &pin),
                              datacache_pin_read(held, 1, UINT64_MAX, &pin)};
    for (std::size_t call = 0; call < statuses.size(); ++call) {
        CAPTURE(call);
        CHECK(statuses.at(call) == DATACACHE_ERROR_INVALID_ARGUMENT);
    }
    CHECK(take_pixels(held) == Pixels{1, 2});
}

TEST_CASE("a struct from an older or a newer release is understood") {
    struct {
        datacache_options known = small_options();
        std::uint64_t added = 0;
    } newer;
    newer.known.struct_size = sizeof newer;
    const CCache cache{newer.known};

    datacache_cache refused = 0;
    newer.added = 1;
    CHECK(datacache_open(&newer.known, &refused) == DATACACHE_ERROR_UNSUPPORTED);
    newer.known.struct_size = 0;
    CHECK(datacache_open(&newer.known, &refused) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(error_mentions("struct_size"));

    datacache_options older = small_options();
    older.struct_size = offsetof(datacache_options, disk_quota);
    older.io = 99;
    CHECK(CCache{older}.stats().memory_limit == older.memory_limit);

    struct {
        datacache_stats known{};
        std::uint64_t added = 1;
    } stats;
    stats.known.struct_size = offsetof(datacache_stats, memory_bytes);
    stats.known.memory_bytes = 12345;
    REQUIRE(datacache_get_stats(cache, &stats.known) == DATACACHE_OK);
    CHECK(stats.known.memory_limit == older.memory_limit);
    CHECK(stats.known.memory_bytes == 12345);

    stats.known.struct_size = sizeof stats;
    REQUIRE(datacache_get_stats(cache, &stats.known) == DATACACHE_OK);
    CHECK(stats.known.struct_size == sizeof stats);
    CHECK(stats.added == 0);
}
