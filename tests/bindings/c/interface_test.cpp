#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include <datacache/datacache.h>

#include "tests/bindings/c/fixture.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

using namespace datacache::testing;

namespace {

const datacache_id slice = datacache_text_id("study", "slice");

std::string text_at(const void* data, std::uint64_t size) {
    return {static_cast<const char*>(data), static_cast<std::size_t>(size)};
}

/// Fills a buffer with sevens, and then returns `status`.
struct SevensLoader {
    static datacache_status load(void* context, datacache_buffer* buffer, datacache_item_options* options) {
        auto& self = *static_cast<SevensLoader*>(context);
        ++self.calls;

        void* data = nullptr;
        REQUIRE(datacache_alloc(self.cache, DATACACHE_INT16, 3, buffer, &data) == DATACACHE_OK);
        std::fill_n(static_cast<std::int16_t*>(data), 3, std::int16_t{7});
        options->priority = DATACACHE_PRIORITY_HIGH;
        return self.status;
    }

    datacache_cache cache = 0;
    datacache_status status = DATACACHE_OK;
    int calls = 0;
};

/// An asynchronous load of one pixel, which can be held up, and which records what happens to it.
struct AsyncLoad {
    /// Asks for `item`, and returns the status of that call.
    datacache_status start(const char* item, datacache_urgency urgency = DATACACHE_URGENCY_NORMAL) {
        const datacache_id id = datacache_text_id("study", item);
        const auto release = [](void* self) { ++static_cast<AsyncLoad*>(self)->releases; };
        return datacache_get_or_load_async(cache, &id, DATACACHE_INT16, &load, this, release, urgency,
                                           &pending);
    }

    static datacache_status load(void* context, datacache_buffer* buffer,
                                 datacache_item_options* /*options*/) {
        AsyncLoad& self = *static_cast<AsyncLoad*>(context);
        if (self.gate != nullptr) {
            self.gate->pass();
        }
        if (self.order != nullptr) {
            self.order->push_back(self.pixel);
        }

        void* data = nullptr;
        const datacache_status status = datacache_alloc(self.cache, DATACACHE_INT16, 1, buffer, &data);
        if (status != DATACACHE_OK) {
            return status;
        }
        *static_cast<std::int16_t*>(data) = self.pixel;
        return self.outcome;
    }

    datacache_cache cache = 0;
    std::int16_t pixel = 0;
    Gate* gate = nullptr;
    Pixels* order = nullptr;
    datacache_status outcome = DATACACHE_OK;
    datacache_pending pending = 0;
    std::atomic<int> releases{0};
};

bool becomes_ready(datacache_pending pending) {
    return eventually([pending] {
        std::int32_t ready = 0;
        return datacache_pending_ready(pending, &ready) == DATACACHE_OK && ready == 1;
    });
}

/// Collects the request's pixels, or none if that does not succeed, and releases it.
Pixels collect(datacache_pending pending, datacache_status expected = DATACACHE_OK) {
    datacache_pin pin = 1;
    CHECK(datacache_pending_get(pending, &pin) == expected);
    CHECK(datacache_pending_release(pending) == DATACACHE_OK);
    return pin != 0 ? take_pixels(pin) : Pixels{};
}

/// How many threads of this process have the name.
std::size_t threads_named(const std::string& wanted) {
    std::size_t count = 0;
    for (const auto& task : std::filesystem::directory_iterator{"/proc/self/task"}) {
        std::string name;
        std::ifstream{task.path() / "comm"} >> name;
        count += name == wanted ? 1U : 0U;
    }
    return count;
}

}  // namespace

TEST_CASE("an array goes from a buffer to a pin with no copy") {
    const CCache cache;
    datacache_buffer buffer = 0;
    void* written = nullptr;
    REQUIRE(datacache_alloc(cache, DATACACHE_INT16, 100, &buffer, &written) == DATACACHE_OK);
    CHECK(reinterpret_cast<std::uintptr_t>(written) % 64 == 0);
    std::fill_n(static_cast<std::int16_t*>(written), 100, std::int16_t{-5});
    REQUIRE(datacache_buffer_shrink(buffer, 2) == DATACACHE_OK);

    datacache_pin pin = 0;
    REQUIRE(datacache_add(cache, &slice, buffer, nullptr, &pin) == DATACACHE_OK);

    const void* read = nullptr;
    std::uint64_t count = 0;
    REQUIRE(datacache_pin_data(pin, &read, &count) == DATACACHE_OK);
    CHECK(read == written);
    CHECK(take_pixels(pin) == Pixels{-5, -5});
}

TEST_CASE("each element type keeps its width and its name") {
    const CCache cache;
    constexpr std::array<std::uint64_t, 11> widths{1, 1, 2, 4, 8, 1, 2, 4, 8, 4, 8};
    constexpr std::array<double, 3> source{};

    for (datacache_element element = DATACACHE_BYTE; element <= DATACACHE_FLOAT64; ++element) {
        REQUIRE(datacache_put(cache, &slice, element, source.data(), 3, nullptr) == DATACACHE_OK);
        auto info = sized<datacache_item_info>();
        REQUIRE(datacache_get_info(cache, &slice, &info) == DATACACHE_OK);
        CHECK(info.element == element);
        CHECK(info.size_bytes == 3 * widths.at(static_cast<std::size_t>(element - DATACACHE_BYTE)));

        datacache_pin pin = 0;
        datacache_element found = 0;
        REQUIRE(datacache_get(cache, &slice, DATACACHE_ANY_ELEMENT, &pin) == DATACACHE_OK);
        CHECK(datacache_pin_element(pin, &found) == DATACACHE_OK);
        CHECK(found == element);
        CHECK(datacache_pin_release(pin) == DATACACHE_OK);
    }

    datacache_pin pin = 1;
    CHECK(datacache_get(cache, &slice, DATACACHE_INT64, &pin) == DATACACHE_ERROR_TYPE_MISMATCH);
    CHECK(error_mentions("study/slice is float64[], not int64[]"));
    CHECK(pin == 0);
}

TEST_CASE("an empty array is an item, and a miss is no error") {
    const CCache cache;
    datacache_pin pin = 1;
    CHECK(datacache_get(cache, &slice, DATACACHE_INT16, &pin) == DATACACHE_MISS);
    CHECK(pin == 0);
    CHECK(datacache_contains(cache, &slice) == DATACACHE_MISS);
    CHECK(datacache_remove(cache, &slice) == DATACACHE_MISS);

    cache.put(slice, {});
    CHECK(take_pixels(cache.pin(slice)).empty());
    CHECK(datacache_remove(cache, &slice) == DATACACHE_OK);
    CHECK(datacache_contains(cache, &slice) == DATACACHE_MISS);
}

TEST_CASE("what was added as persistent comes back after a restart, with its options") {
    const TempDirectory directory;
    const datacache_id in_memory = datacache_text_id("study", "in memory");
    datacache_id temporary = slice;
    temporary.persistence = DATACACHE_TEMPORARY;
    {
        const CCache cache{small_options(directory.path().c_str())};
        auto options = sized<datacache_item_options>();
        options.priority = DATACACHE_PRIORITY_LOW;
        options.expiry_ms = UINT64_MAX;
        options.metadata = "a\0b";
        options.metadata_size = 3;
        cache.put(slice, {1, 2, 3}, &options);
        cache.put(temporary, {4});
        REQUIRE(datacache_add(cache, &in_memory, cache.alloc(1), nullptr, nullptr) == DATACACHE_OK);
        REQUIRE(datacache_close(cache) == DATACACHE_OK);
    }

    const CCache cache{small_options(directory.path().c_str())};
    CHECK(datacache_contains(cache, &temporary) == DATACACHE_MISS);
    CHECK(datacache_contains(cache, &in_memory) == DATACACHE_MISS);

    auto info = sized<datacache_item_info>();
    REQUIRE(datacache_get_info(cache, &slice, &info) == DATACACHE_OK);
    CHECK(info.resident == 0);
    CHECK(info.priority == DATACACHE_PRIORITY_LOW);
    CHECK(info.expires_in_ms > std::int64_t{365} * 24 * 3600 * 1000);

    datacache_pin pin = 0;
    CHECK(datacache_get_if_resident(cache, &slice, DATACACHE_INT16, &pin) == DATACACHE_MISS);
    pin = cache.pin(slice);
    const void* metadata = nullptr;
    std::uint64_t size = 0;
    REQUIRE(datacache_pin_metadata(pin, &metadata, &size) == DATACACHE_OK);
    CHECK(text_at(metadata, size) == std::string{"a\0b", 3});
    CHECK(take_pixels(pin) == Pixels{1, 2, 3});
    CHECK(cache.stats().disk_hits == 1);
}

TEST_CASE("an item's priority and metadata can be changed") {
    const CCache cache;
    cache.put(slice, {1});
    CHECK(datacache_set_priority(cache, &slice, DATACACHE_PRIORITY_HIGH) == DATACACHE_OK);
    CHECK(datacache_set_metadata(cache, &slice, "etag", 4) == DATACACHE_OK);

    auto info = sized<datacache_item_info>();
    REQUIRE(datacache_get_info(cache, &slice, &info) == DATACACHE_OK);
    CHECK(info.priority == DATACACHE_PRIORITY_HIGH);
    CHECK(info.metadata_size == 4);
    CHECK(info.resident == 1);
    CHECK(info.expires_in_ms == -1);
}

TEST_CASE("pins and buffers outlive their cache") {
    const CCache cache;
    cache.put(slice, {1, 2, 3, 4});
    const datacache_pin pin = cache.pin(slice);
    const datacache_buffer buffer = cache.alloc(10);
    REQUIRE(datacache_close(cache) == DATACACHE_OK);

    Pixels middle(2);
    CHECK(datacache_pin_read(pin, 1, 2, middle.data()) == DATACACHE_OK);
    CHECK(middle == Pixels{2, 3});
    CHECK(take_pixels(pin) == Pixels{1, 2, 3, 4});
    CHECK(datacache_buffer_release(buffer) == DATACACHE_OK);
}

TEST_CASE("ids are bytes, and groups list and remove them") {
    const CCache cache;
    const datacache_id odd{"a\0b", "\xff/..", 3, 4, DATACACHE_ETERNAL};
    cache.put(odd, {1});
    cache.put({nullptr, nullptr, 0, 0, DATACACHE_PERMANENT}, {2});

    std::vector<std::string> seen;
    const auto see_group = [](void* list, const void* group, std::uint64_t size) {
        static_cast<std::vector<std::string>*>(list)->push_back(text_at(group, size));
        return 0;
    };
    const auto see_item = [](void* list, const datacache_id* id) {
        CHECK(id->persistence == DATACACHE_ETERNAL);
        static_cast<std::vector<std::string>*>(list)->push_back(text_at(id->item, id->item_size));
        return 0;
    };
    CHECK(datacache_visit_groups(cache, see_group, &seen) == DATACACHE_OK);
    CHECK(datacache_visit_items(cache, "a\0b", 3, see_item, &seen) == DATACACHE_OK);
    CHECK(seen == std::vector<std::string>{"", {"a\0b", 3}, "\xff/.."});

    int visits = 0;
    const auto stop = [](void* count, const void*, std::uint64_t) { return ++*static_cast<int*>(count); };
    CHECK(datacache_visit_groups(cache, stop, &visits) == DATACACHE_OK);
    CHECK(visits == 1);

    CHECK(datacache_release_group(cache, "a\0b", 3) == DATACACHE_OK);
    CHECK(datacache_remove_group(cache, "a", 1) == DATACACHE_OK);
    CHECK(datacache_contains(cache, &odd) == DATACACHE_OK);
    CHECK(datacache_remove_group(cache, "a\0b", 3) == DATACACHE_OK);
    CHECK(datacache_contains(cache, &odd) == DATACACHE_MISS);
}

TEST_CASE("a loader runs only on a miss") {
    const CCache cache;
    SevensLoader loader{cache};
    for (int pass = 0; pass < 2; ++pass) {
        datacache_pin pin = 0;
        REQUIRE(datacache_get_or_load(cache, &slice, DATACACHE_INT16, SevensLoader::load, &loader, &pin) ==
                DATACACHE_OK);
        CHECK(take_pixels(pin) == Pixels{7, 7, 7});
    }
    CHECK(loader.calls == 1);

    auto info = sized<datacache_item_info>();
    REQUIRE(datacache_get_info(cache, &slice, &info) == DATACACHE_OK);
    CHECK(info.priority == DATACACHE_PRIORITY_HIGH);
}

TEST_CASE("a load that fails stores nothing, and leaks no buffer") {
    const CCache cache;
    const auto load = [&](datacache_status status, datacache_element element) {
        SevensLoader loader{cache, status};
        datacache_pin pin = 0;
        return datacache_get_or_load(cache, &slice, element, SevensLoader::load, &loader, &pin);
    };

    CHECK(load(DATACACHE_MISS, DATACACHE_INT16) == DATACACHE_MISS);
    CHECK(load(DATACACHE_ERROR_IO, DATACACHE_INT16) == DATACACHE_ERROR_IO);
    CHECK(error_mentions("the loader of study/slice returned -4 (io_error)"));
    CHECK(load(-12345, DATACACHE_INT16) == -12345);
    CHECK(load(2, DATACACHE_INT16) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(load(DATACACHE_OK, DATACACHE_FLOAT32) == DATACACHE_ERROR_TYPE_MISMATCH);

    CHECK(datacache_contains(cache, &slice) == DATACACHE_MISS);
    CHECK(cache.stats().owned_bytes == 0);
}

TEST_CASE("a callback's exception becomes a status") {
    const CCache cache;
    const auto loader = [](void*, datacache_buffer*, datacache_item_options*) -> datacache_status {
        throw std::runtime_error{"x" + std::string(1021, 'y') + "\xc3\xa9"};
    };

    datacache_pin pin = 0;
    CHECK(datacache_get_or_load(cache, &slice, DATACACHE_INT16, loader, nullptr, &pin) ==
          DATACACHE_ERROR_UNEXPECTED);
    CHECK(datacache_error_message() == "x" + std::string(1021, 'y'));  // Cut between characters.
}

TEST_CASE("prefetch brings items back from the disk") {
    const TempDirectory directory;
    const CCache cache{small_options(directory.path().c_str())};
    cache.put(slice, {1, 2});
    REQUIRE(datacache_flush(cache) == DATACACHE_OK);
    REQUIRE(datacache_trim(cache) == DATACACHE_OK);

    const std::array ids{slice, datacache_text_id("study", "absent")};
    datacache_prefetch prefetch = 0;
    auto result = sized<datacache_prefetch_result>();
    REQUIRE(datacache_prefetch_start(cache, ids.data(), ids.size(), &prefetch) == DATACACHE_OK);
    REQUIRE(datacache_prefetch_wait(prefetch, &result) == DATACACHE_OK);
    CHECK(result.read == 1);
    CHECK(result.missing == 1);
    CHECK(datacache_prefetch_cancel(prefetch) == DATACACHE_OK);
    CHECK(datacache_prefetch_release(prefetch) == DATACACHE_OK);

    datacache_pin pin = 0;
    REQUIRE(datacache_get_if_resident(cache, &slice, DATACACHE_INT16, &pin) == DATACACHE_OK);
    CHECK(take_pixels(pin) == Pixels{1, 2});

    REQUIRE(datacache_wait_for_scan(cache) == DATACACHE_OK);
    CHECK(cache.stats().disk_items == 1);
}

TEST_CASE("the budget, pressure and listeners work from C") {
    const CCache cache;
    const datacache_buffer large = cache.alloc(3 << 20);
    datacache_buffer buffer = 0;
    void* data = nullptr;
    CHECK(datacache_try_alloc(cache, DATACACHE_BYTE, 4 << 20, &buffer, &data) ==
          DATACACHE_ERROR_OUT_OF_MEMORY);
    CHECK(datacache_alloc(cache, DATACACHE_BYTE, 4 << 20, &buffer, &data) == DATACACHE_ERROR_OUT_OF_MEMORY);
    CHECK(datacache_alloc(cache, DATACACHE_INT64, UINT64_MAX, &buffer, &data) < 0);
    CHECK(datacache_buffer_release(large) == DATACACHE_OK);

    int calls = 0;
    const auto give = [](void* count, std::uint64_t bytes) {
        ++*static_cast<int*>(count);
        return bytes;
    };
    datacache_listener listener = 0;
    std::uint64_t freed = 0;
    REQUIRE(datacache_add_memory_listener(cache, give, &calls, &listener) == DATACACHE_OK);
    CHECK(datacache_alert_memory(cache, 64 << 20, &freed) == DATACACHE_OK);
    CHECK(freed >= 64 << 20);
    CHECK(datacache_listener_release(listener) == DATACACHE_OK);
    CHECK(datacache_alert_memory(cache, 64 << 20, nullptr) == DATACACHE_OK);
    CHECK(calls == 1);

    CHECK(datacache_notify_pressure(cache, DATACACHE_PRESSURE_CRITICAL) == DATACACHE_OK);
    CHECK(datacache_set_memory_limit(cache, 4 << 20) == DATACACHE_OK);
    CHECK(cache.stats().pressure == DATACACHE_PRESSURE_CRITICAL);
    CHECK(cache.stats().memory_limit == 4 << 20);
}

TEST_CASE("options reach the cache") {
    const TempDirectory directory;
    datacache_options options = small_options(directory.path().c_str());
    options.disk_quota = std::uint64_t{5} << 30;
    options.io = DATACACHE_IO_PORTABLE;
    const CCache cache{options};
    CHECK(cache.stats().disk_quota == std::uint64_t{5} << 30);
    CHECK(cache.stats().io == DATACACHE_IO_PORTABLE);

    datacache_cache second = 1;
    CHECK(datacache_open(&options, &second) == DATACACHE_ERROR_DIRECTORY_IN_USE);
    CHECK(second == 0);

    options.flags |= DATACACHE_READ_ONLY;
    const CCache reader{options};
    CHECK(datacache_put(reader, &slice, DATACACHE_BYTE, "x", 1, nullptr) == DATACACHE_ERROR_READ_ONLY);

    REQUIRE(datacache_open(nullptr, &second) == DATACACHE_OK);
    CHECK(datacache_close(second) == DATACACHE_OK);
}

TEST_CASE("an asynchronous get finds what evict_group left on disk, and is collected once") {
    const TempDirectory directory;
    const CCache cache{small_options(directory.path().c_str())};
    cache.put(slice, {1, 2, 3});
    REQUIRE(datacache_flush(cache) == DATACACHE_OK);
    CHECK(datacache_evict_group(cache, "other", 5) == DATACACHE_OK);
    CHECK(cache.stats().items == 1);
    CHECK(datacache_evict_group(cache, "study", 5) == DATACACHE_OK);
    CHECK(cache.stats().items == 0);

    const auto ask = [&](const datacache_id& id, datacache_element element) {
        datacache_pending pending = 0;
        REQUIRE(datacache_get_async(cache, &id, element, DATACACHE_URGENCY_HIGH, &pending) == DATACACHE_OK);
        REQUIRE(becomes_ready(pending));
        return pending;
    };
    const datacache_pending stored = ask(slice, DATACACHE_INT16);
    datacache_pin pin = 0;
    REQUIRE(datacache_pending_get(stored, &pin) == DATACACHE_OK);
    CHECK(take_pixels(pin) == Pixels{1, 2, 3});
    CHECK(collect(stored, DATACACHE_ERROR_INVALID_ARGUMENT).empty());

    CHECK(collect(ask(slice, DATACACHE_ANY_ELEMENT)) == Pixels{1, 2, 3});
    CHECK(collect(ask(slice, DATACACHE_BYTE), DATACACHE_ERROR_TYPE_MISMATCH).empty());
    CHECK(collect(ask(datacache_text_id("study", "absent"), DATACACHE_INT16), DATACACHE_MISS).empty());
}

TEST_CASE("an asynchronous load passes on its loader's status, and releases its context once") {
    const CCache cache;
    Gate gate;
    AsyncLoad load{.cache = cache, .pixel = 7, .gate = &gate};
    load.outcome = GENERATE(as<datacache_status>{}, DATACACHE_OK, DATACACHE_MISS, DATACACHE_ERROR_OFFLINE);
    REQUIRE(load.start("slice") == DATACACHE_OK);

    std::atomic<int> calls{0};
    const auto count = [](void* counter) { ++*static_cast<std::atomic<int>*>(counter); };
    std::int32_t ready = 1;
    CHECK(datacache_pending_on_done(load.pending, count, &calls) == DATACACHE_OK);
    CHECK(datacache_pending_ready(load.pending, &ready) == DATACACHE_OK);
    CHECK(ready == 0);
    gate.open();

    CHECK(eventually([&] { return calls == 1; }));
    CHECK(datacache_pending_on_done(load.pending, count, &calls) == DATACACHE_OK);
    CHECK(calls == 2);
    CHECK(collect(load.pending, load.outcome) == (load.outcome == DATACACHE_OK ? Pixels{7} : Pixels{}));
    CHECK(load.releases == 1);
}

TEST_CASE("with one load thread, queued loads go by urgency, and a cancelled one never starts") {
    datacache_options options = small_options();
    options.load_threads = 1;
    const CCache cache{options};
    Gate gate;
    Pixels order;
    AsyncLoad busy{.cache = cache, .pixel = 0, .gate = &gate, .order = &order};
    AsyncLoad low{.cache = cache, .pixel = 1, .order = &order};
    AsyncLoad normal{.cache = cache, .pixel = 2, .order = &order};
    AsyncLoad raised{.cache = cache, .pixel = 3, .order = &order};
    AsyncLoad cancelled{.cache = cache, .pixel = 4, .order = &order};

    REQUIRE(busy.start("busy") == DATACACHE_OK);
    gate.await_arrival();
    CHECK(low.start("low", DATACACHE_URGENCY_LOW) == DATACACHE_OK);
    CHECK(normal.start("normal") == DATACACHE_OK);
    CHECK(raised.start("raised", DATACACHE_URGENCY_LOW) == DATACACHE_OK);
    CHECK(cancelled.start("cancelled", DATACACHE_URGENCY_HIGH) == DATACACHE_OK);
    CHECK(datacache_pending_set_urgency(raised.pending, DATACACHE_URGENCY_HIGH) == DATACACHE_OK);
    CHECK(datacache_pending_cancel(cancelled.pending) == DATACACHE_OK);
    CHECK(cancelled.releases == 1);
    gate.open();

    REQUIRE(becomes_ready(low.pending));
    CHECK(order == Pixels{0, 3, 2, 1});
    CHECK(collect(cancelled.pending, DATACACHE_ERROR_CANCELLED).empty());
    for (const AsyncLoad* const load : {&busy, &low, &normal, &raised}) {
        CHECK(collect(load->pending) == Pixels{load->pixel});
    }
}

TEST_CASE("a request outlives its cache, and one that cannot be made still releases its context") {
    const CCache cache;
    AsyncLoad load{.cache = cache, .pixel = 7};
    CHECK(load.start("slice", DATACACHE_URGENCY_HIGH + 1) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(load.pending == 0);
    CHECK(load.releases == 1);

    REQUIRE(load.start("slice") == DATACACHE_OK);
    const datacache_pending pending = load.pending;
    REQUIRE(becomes_ready(pending));
    CHECK(datacache_pending_set_urgency(pending, DATACACHE_URGENCY_LOW - 1) ==
          DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_pending_on_done(pending, nullptr, nullptr) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_pending_get(pending, nullptr) == DATACACHE_ERROR_INVALID_ARGUMENT);
    REQUIRE(datacache_close(cache) == DATACACHE_OK);

    CHECK(collect(pending) == Pixels{7});
    CHECK(datacache_pending_cancel(pending) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(datacache_pending_release(pending) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(load.start("slice") == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(load.releases == 3);
}

TEST_CASE("two caches share a directory, and a hold in one keeps a group from the other's sweep") {
    const TempDirectory directory;
    datacache_options options = small_options(directory.path().c_str());
    options.flags |= DATACACHE_SHARED;
    options.shared_timeout_ms = 600'000;
    options.disk_quota = 1 << 20;
    const CCache viewer{options};
    const CCache loader{options};
    const Pixels pixels(100'000, 7);
    const auto load_studies = [&](int first, int last) {
        for (int number = first; number <= last; ++number) {
            loader.put(datacache_text_id(std::to_string(number).c_str(), "1"), pixels);
            REQUIRE(datacache_flush(loader) == DATACACHE_OK);
        }
        REQUIRE(datacache_trim(viewer) == DATACACHE_OK);
    };

    datacache_hold hold = 0;
    REQUIRE(datacache_hold_group(viewer, "0", 1, &hold) == DATACACHE_OK);
    load_studies(0, 8);
    const datacache_id held = datacache_text_id("0", "1");
    CHECK(take_pixels(viewer.pin(held)) == pixels);

    CHECK(datacache_hold_release(hold) == DATACACHE_OK);
    CHECK(datacache_hold_release(hold) == DATACACHE_ERROR_BAD_HANDLE);
    load_studies(9, 16);
    datacache_pin pin = 0;
    CHECK(datacache_get(viewer, &held, DATACACHE_INT16, &pin) == DATACACHE_MISS);
}

TEST_CASE("the page cache can be used or bypassed, and not both") {
    const TempDirectory directory;
    datacache_options options = small_options(directory.path().c_str());
    options.flags |= DATACACHE_USE_PAGE_CACHE | DATACACHE_BYPASS_PAGE_CACHE;
    datacache_cache refused = 0;
    CHECK(datacache_open(&options, &refused) == DATACACHE_ERROR_INVALID_ARGUMENT);

    options.flags &= ~std::uint32_t{DATACACHE_USE_PAGE_CACHE};
    const CCache cache{options};
    CHECK(datacache_flush(cache) == DATACACHE_OK);
}

TEST_CASE("io_threads caps the portable engine's threads") {
    const TempDirectory directory;
    datacache_options options = small_options(directory.path().c_str());
    options.memory_limit = 64 << 20;
    options.io = DATACACHE_IO_PORTABLE;
    options.io_threads = GENERATE(-1, 1);
    const CCache cache{options};

    const Pixels pixels(8 << 20, 5);
    cache.put(slice, pixels);
    REQUIRE(datacache_trim(cache) == DATACACHE_OK);
    CHECK((take_pixels(cache.pin(slice)) == pixels));
    CHECK(threads_named("datacache-io") == (options.io_threads < 0 ? 0U : 1U));
}

TEST_CASE("a forked child is told that it cannot use the cache, and can end its handles", "[native]") {
    const TempDirectory directory;
    const CCache cache{small_options(directory.path().c_str())};
    cache.put(slice, {1, 2});
    const datacache_pin pin = cache.pin(slice);
    datacache_pending pending = 0;
    REQUIRE(datacache_get_async(cache, &slice, DATACACHE_INT16, 0, &pending) == DATACACHE_OK);

    const pid_t child = ::fork();
    if (child == 0) {
        const auto is_refused = [](datacache_status status) {
            return status == DATACACHE_ERROR_UNSUPPORTED && error_mentions("after fork()");
        };
        datacache_pin found = 0;
        const bool as_expected = is_refused(datacache_flush(cache)) &&
                                 is_refused(datacache_get(cache, &slice, DATACACHE_INT16, &found)) &&
                                 is_refused(datacache_put(cache, &slice, DATACACHE_BYTE, "x", 1, nullptr)) &&
                                 is_refused(datacache_pending_get(pending, &found)) &&
                                 datacache_pin_release(pin) == DATACACHE_OK &&
                                 datacache_pending_release(pending) == DATACACHE_OK &&
                                 is_refused(datacache_close(cache));
        ::_exit(as_expected ? 0 : 1);
    }

    int status = -1;
    REQUIRE(::waitpid(child, &status, 0) == child);
    CHECK(status == 0);
    CHECK(datacache_flush(cache) == DATACACHE_OK);
    CHECK(take_pixels(pin) == Pixels{1, 2});
    CHECK(collect(pending) == Pixels{1, 2});
}

TEST_CASE("every error code has a status of the same name") {
    CHECK(std::string_view{datacache_status_name(DATACACHE_ERROR_WRONG_KEY - 1)} == "unknown");
    CHECK(std::string_view{datacache_status_name(DATACACHE_ERROR_DISK_FULL)} == "disk_full");
    CHECK(std::string_view{datacache_status_name(DATACACHE_ERROR_WOULD_DEADLOCK)} == "would_deadlock");
    CHECK(std::string_view{datacache_status_name(DATACACHE_ERROR_TOO_LARGE)} == "too_large");
    CHECK(std::string_view{datacache_status_name(DATACACHE_ERROR_BAD_HANDLE)} == "bad_handle");
    CHECK(std::string_view{datacache_status_name(DATACACHE_MISS)} == "miss");
    CHECK(std::string_view{datacache_status_name(INT32_MIN)} == "unknown");
}

TEST_CASE("each thread has its own error message") {
    REQUIRE(datacache_flush(0) < 0);

    std::string before;
    std::string after;
    std::thread{[&] {
        before = datacache_error_message();
        datacache_pin_release(0);
        after = datacache_error_message();
    }}.join();

    CHECK(before.empty());
    CHECK(after == "the pin handle is null");
    CHECK(std::string_view{datacache_error_message()} == "the cache handle is null");
}
