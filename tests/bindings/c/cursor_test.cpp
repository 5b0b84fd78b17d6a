#include <atomic>
#include <functional>
#include <future>

#include "tests/bindings/c/fixture.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// What a C program keeps beside its cursor. Frame n is four pixels of the value n.
struct Viewport {
    Viewport(datacache_cache from, std::size_t count) : cache{from} {
        for (std::size_t index = 0; index < count; ++index) {
            names.push_back(std::to_string(index));
        }
        options.context = this;
        options.loader = [](void* context, std::uint64_t index, datacache_buffer* buffer,
                            datacache_item_options* /*options*/) {
            return static_cast<Viewport*>(context)->load(index, buffer);
        };
        options.on_ready = [](void* context, std::uint64_t index) {
            static_cast<Viewport*>(context)->on_ready(index);
        };
        options.on_progress = [](void* context, std::uint64_t stored, std::uint64_t failed,
                                 std::uint64_t total) {
            static_cast<Viewport*>(context)->is_complete = stored + failed == total;
        };
    }
    ~Viewport() { datacache_cursor_release(cursor); }

    Viewport(const Viewport&) = delete;
    Viewport& operator=(const Viewport&) = delete;

    datacache_status open(datacache_element element = DATACACHE_INT16) {
        std::vector<datacache_id> ids(names.size());
        for (std::size_t index = 0; index < ids.size(); ++index) {
            ids[index] = datacache_text_id("study", names[index].c_str());
        }
        return datacache_cursor_open(cache, ids.data(), ids.size(), element, &options, &cursor);
    }

    datacache_status load(std::uint64_t index, datacache_buffer* buffer) {
        ++loads;
        void* data = nullptr;
        const datacache_status status = datacache_alloc(cache, DATACACHE_INT16, 4, buffer, &data);
        if (status != DATACACHE_OK) {
            return status;
        }
        std::fill_n(static_cast<std::int16_t*>(data), 4, static_cast<std::int16_t>(index));
        return status_of_load(index);
    }

    /// Seeks the frame, and waits until it has arrived or failed.
    datacache_status show(std::uint64_t index, datacache_pin& pin) const {
        datacache_status status = datacache_cursor_seek(cursor, index);
        if (status == DATACACHE_OK) {
            CHECK(eventually([&] {
                status = datacache_cursor_try_get(cursor, index, &pin);
                return status != DATACACHE_MISS;
            }));
        }
        return status;
    }

    datacache_cache cache;
    std::vector<std::string> names;
    datacache_cursor_options options = sized<datacache_cursor_options>();
    datacache_cursor cursor = 0;
    std::function<datacache_status(std::uint64_t)> status_of_load = [](std::uint64_t) {
        return DATACACHE_OK;
    };
    std::function<void(std::uint64_t)> on_ready = [](std::uint64_t) {};
    std::atomic<int> loads{0};
    std::atomic<bool> is_complete{false};
};

TEST_CASE("a C cursor loads each frame once, fills the disk, and finds it there after a restart") {
    const TempDirectory folder;
    const std::string directory = folder.path().string();
    for (const bool is_warm : {false, true}) {
        const CCache cache{small_options(directory.c_str())};
        std::atomic<bool> was_told{false};
        Viewport viewport{cache, 60};
        viewport.on_ready = [&](std::uint64_t index) { was_told = was_told || index == 58; };
        viewport.options.flags = DATACACHE_CURSOR_LOOPS | DATACACHE_CURSOR_FILLS_DISK;
        viewport.options.max_frames_ahead = 3;
        viewport.options.max_frames_behind = -1;
        REQUIRE(viewport.open() == DATACACHE_OK);

        datacache_pin pin = 1;
        CHECK(datacache_cursor_try_get(viewport.cursor, 58, &pin) == DATACACHE_MISS);
        CHECK(pin == 0);
        REQUIRE(viewport.show(58, pin) == DATACACHE_OK);
        CHECK(take_pixels(pin) == Pixels(4, 58));
        CHECK(eventually([&] { return was_told && viewport.is_complete; }));

        // The window has wrapped round to the start.
        REQUIRE(datacache_cursor_try_get(viewport.cursor, 1, &pin) == DATACACHE_OK);
        CHECK(take_pixels(pin) == Pixels(4, 1));
        CHECK(viewport.loads == (is_warm ? 0 : 60));
    }
}

TEST_CASE("a C cursor gives a loader's failure as the frame's status, and goes on") {
    const auto [returned, expected] = GENERATE(
        table<datacache_status, datacache_status>({{DATACACHE_ERROR_OFFLINE, DATACACHE_ERROR_OFFLINE},
                                                   {DATACACHE_ERROR_UNEXPECTED, DATACACHE_ERROR_UNEXPECTED},
                                                   {-5000, -5000},
                                                   {DATACACHE_MISS, DATACACHE_ERROR_DAMAGED},
                                                   {77, DATACACHE_ERROR_INVALID_ARGUMENT}}));
    const CCache cache;
    Viewport viewport{cache, 3};
    viewport.status_of_load = [failure = returned](std::uint64_t index) {
        return index == 1 ? failure : DATACACHE_OK;
    };
    REQUIRE(viewport.open() == DATACACHE_OK);

    datacache_pin pin = 0;
    CHECK(viewport.show(1, pin) == expected);
    CHECK(error_mentions("study"));
    CHECK(pin == 0);
    REQUIRE(viewport.show(2, pin) == DATACACHE_OK);
    CHECK(take_pixels(pin) == Pixels(4, 2));
    CHECK(eventually([&] { return viewport.is_complete.load(); }));
}

TEST_CASE("a C cursor refuses bad arguments, and frames of another type") {
    const CCache cache;
    Viewport viewport{cache, 2};
    viewport.options.flags = 1 << 20;
    CHECK(viewport.open() == DATACACHE_ERROR_UNSUPPORTED);
    CHECK(datacache_cursor_open(cache, nullptr, 1, DATACACHE_INT16, nullptr, &viewport.cursor) ==
          DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_cursor_seek(viewport.cursor, 0) == DATACACHE_ERROR_BAD_HANDLE);

    viewport.options.flags = 0;
    REQUIRE(viewport.open(DATACACHE_UINT8) == DATACACHE_OK);
    datacache_pin pin = 0;
    CHECK(viewport.show(0, pin) == DATACACHE_ERROR_TYPE_MISMATCH);
    CHECK(datacache_cursor_seek(viewport.cursor, 2) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_cursor_try_get(viewport.cursor, UINT64_MAX, &pin) == DATACACHE_ERROR_INVALID_ARGUMENT);
    CHECK(datacache_cursor_try_get(viewport.cursor, 0, nullptr) == DATACACHE_ERROR_INVALID_ARGUMENT);
}

TEST_CASE(
    "a C cursor that is released from inside on_ready leaves no load running, and makes no more calls") {
    datacache_options options = small_options();
    options.load_threads = 2;
    const CCache cache{options};
    Gate loading;
    std::atomic<int> running{0};
    std::atomic<int> calls{0};
    std::promise<std::pair<datacache_status, int>> released;
    Viewport viewport{cache, 2};
    viewport.status_of_load = [&](std::uint64_t index) {
        if (index == 1) {
            ++running;
            loading.pass();
            --running;
        }
        return DATACACHE_OK;
    };
    viewport.on_ready = [&](std::uint64_t) {
        ++calls;
        loading.await_arrival();
        const datacache_status status = datacache_cursor_release(viewport.cursor);
        released.set_value({status, running});
    };
    REQUIRE(viewport.open() == DATACACHE_OK);
    REQUIRE(datacache_cursor_seek(viewport.cursor, 0) == DATACACHE_OK);

    datacache_pin pin = 0;
    CHECK(eventually([&] { return datacache_cursor_try_get(viewport.cursor, 1, &pin) != DATACACHE_MISS; }));
    loading.open();
    CHECK(released.get_future().get() == std::pair<datacache_status, int>{DATACACHE_OK, 0});
    CHECK(datacache_cursor_release(viewport.cursor) == DATACACHE_ERROR_BAD_HANDLE);
    CHECK(datacache_close(cache) == DATACACHE_OK);
    CHECK(calls == 1);
}

TEST_CASE("a C cursor says that its cache has closed, and its pins stay valid") {
    const CCache cache;
    Viewport viewport{cache, 100};
    REQUIRE(viewport.open() == DATACACHE_OK);
    datacache_pin kept = 0;
    REQUIRE(viewport.show(7, kept) == DATACACHE_OK);
    REQUIRE(datacache_close(cache) == DATACACHE_OK);

    datacache_pin pin = 0;
    CHECK(datacache_cursor_seek(viewport.cursor, 8) == DATACACHE_ERROR_CLOSED);
    CHECK(datacache_cursor_try_get(viewport.cursor, 7, &pin) == DATACACHE_ERROR_CLOSED);
    CHECK(datacache_cursor_release(viewport.cursor) == DATACACHE_OK);
    CHECK(take_pixels(kept) == Pixels(4, 7));
}

}  // namespace
}  // namespace datacache::testing
