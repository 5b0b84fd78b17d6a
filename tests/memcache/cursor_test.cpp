#include <datacache/cursor.hpp>

#include <future>
#include <mutex>
#include <set>

#include "memcache/src/core.hpp"
#include "memcache/src/cursor/cursor_scheduler.hpp"
#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

using Indexes = std::vector<std::size_t>;

/// A sequence whose loads are recorded, and can be held up or failed.
class Frames {
public:
    explicit Frames(std::size_t count, std::size_t size = kib, std::string group = "study")
        : count_{count}, size_{size}, group_{std::move(group)} {}

    [[nodiscard]] Sequence sequence(std::uint64_t working_bytes = 0) {
        Sequence all{.load = [this](DataCache& cache, std::size_t index) {
            {
                const std::lock_guard lock{mutex_};
                loaded_.push_back(index);
            }
            before_load(index);
            return AnyLoaded{make(cache, size_, static_cast<std::uint32_t>(index))};
        }};
        for (std::size_t index = 0; index < count_; ++index) {
            all.frames.push_back({id_of(index), size_, working_bytes});
        }
        return all;
    }

    [[nodiscard]] CacheId id_of(std::size_t index) const { return {group_, std::to_string(index)}; }

    [[nodiscard]] Indexes loaded() {
        const std::lock_guard lock{mutex_};
        return loaded_;
    }

    [[nodiscard]] bool shows(const Cursor& cursor, std::size_t index) const {
        return eventually(
            [&] { return holds(cursor.try_get(index), size_, static_cast<std::uint32_t>(index)); });
    }

    [[nodiscard]] bool shows_all(const Cursor& cursor, const Indexes& indexes) const {
        return std::ranges::all_of(indexes, [&](std::size_t index) { return shows(cursor, index); });
    }

    /// How many are pinned, as `trim` finds.
    [[nodiscard]] std::size_t pinned(DataCache& cache) const {
        cache.trim();
        std::size_t count = 0;
        for (std::size_t index = 0; index < count_; ++index) {
            count += is_resident(cache, id_of(index)) ? 1U : 0U;
        }
        return count;
    }

    std::function<void(std::size_t)> before_load = [](std::size_t) {};

private:
    std::size_t count_;
    std::size_t size_;
    std::string group_;
    std::mutex mutex_;
    Indexes loaded_;
};

Options with_load_threads(unsigned threads, Options options = in_memory()) {
    options.load_threads = threads;
    options.allocation_timeout = 1min;
    return options;
}

std::size_t loads_waiting(DataCache& cache) {
    return detail::Core::of(cache).cursors->admission().waiting();
}

}  // namespace

TEST_CASE("a cursor loads the wanted frame, then the nearest ahead, then some behind") {
    Frames frames{100};
    DataCache cache{with_load_threads(1)};
    Cursor cursor{cache, frames.sequence(), {.max_frames_ahead = 6, .max_frames_behind = 2}};
    CHECK(cursor.size() == 100);
    CHECK_FALSE(cursor.try_get(50));

    cursor.seek(50);
    CHECK(cursor.position() == 50);
    REQUIRE(frames.shows(cursor, 48));
    CHECK(frames.loaded() == Indexes{50, 51, 52, 53, 54, 55, 56, 49, 48});
    CHECK(eventually([&] { return cursor.progress().stored == 9; }));
    CHECK(frames.pinned(cache) == 9);

    CHECK_ERROR(invalid_argument, cursor.seek(100));
    CHECK_ERROR(invalid_argument, cursor.try_get(100));
    CHECK_ERROR(invalid_argument, Cursor{cache, {}}.seek(0));
}

TEST_CASE("a cursor learns the direction and the step, and wraps round a loop") {
    Frames frames{100};
    DataCache cache{with_load_threads(2)};
    const bool loops = GENERATE(false, true);
    Cursor cursor{cache, frames.sequence(), {.loops = loops, .max_frames_ahead = 3, .max_frames_behind = 1}};
    const auto has_window = [&](const Indexes& seeks, const Indexes& window) {
        for (const std::size_t index : seeks) {
            cursor.seek(index);
        }
        return eventually([&] {
            return frames.pinned(cache) == window.size() &&
                   std::ranges::all_of(window, [&](std::size_t index) { return !!cursor.try_get(index); });
        });
    };

    CHECK(has_window({50, 49}, {49, 48, 47, 46, 50}));
    CHECK(has_window({54, 59}, {59, 64, 69, 74, 58}));
    CHECK(has_window({20}, {20, 21, 22, 23, 19}));
    CHECK(has_window({97, 98}, loops ? Indexes{98, 99, 0, 1, 97} : Indexes{98, 99, 97}));
    if (loops) {
        CHECK(has_window({99, 0}, {0, 1, 2, 3, 99}));
    }
}

TEST_CASE("after a jump a cursor drops its queued work, and its calls never wait for a load") {
    Frames frames{1000};
    Gate gate;
    frames.before_load = [&](std::size_t) { gate.pass(); };
    std::atomic<bool> has_moved{false};
    DataCache cache{with_load_threads(1)};
    cache.add(frames.id_of(501), make(cache, kib, 501));
    Cursor cursor{cache,
                  frames.sequence(),
                  {.on_ready = [&](std::size_t index) { has_moved = has_moved || index == 501; },
                   .max_frames_ahead = 2,
                   .max_frames_behind = 0}};

    cursor.seek(0);
    gate.await_arrival();
    cursor.seek(500);
    CHECK_FALSE(cursor.try_get(500));
    CHECK(eventually([&] { return has_moved.load(); }));
    gate.open();

    REQUIRE(frames.shows(cursor, 502));
    CHECK(frames.loaded() == Indexes{0, 500, 502});
}

TEST_CASE("on_ready says when to paint, also for a frame that was there already") {
    Frames frames{10};
    std::mutex mutex;
    std::multiset<std::size_t> told;
    const auto times_told = [&](std::size_t index) {
        const std::lock_guard lock{mutex};
        return told.count(index);
    };
    DataCache cache{with_load_threads(2)};
    Cursor cursor{cache, frames.sequence(), {.on_ready = [&](std::size_t index) {
                      const std::lock_guard lock{mutex};
                      told.insert(index);
                      throw std::runtime_error{"ignored"};
                  }}};

    cursor.seek(0);
    CHECK(eventually([&] { return times_told(0) == 1 && times_told(1) == 1; }));
    CHECK(cursor.try_get(1));
    cursor.seek(1);
    CHECK(eventually([&] { return times_told(1) == 2; }));
    CHECK(times_told(0) == 1);
}

TEST_CASE("a frame that fails says why, the rest go on, and it is tried again later") {
    Frames frames{6};
    std::atomic<bool> is_offline{true};
    frames.before_load = [&](std::size_t index) {
        if (index == 2 && is_offline) {
            throw Error{ErrorCode::offline, "the server is away"};
        }
    };
    const auto clock = std::make_shared<FakeClock>();
    Options options = with_load_threads(2);
    options.clock = clock;
    DataCache cache{options};
    Cursor cursor{cache, frames.sequence()};

    cursor.seek(0);
    CHECK(eventually([&] { return cursor.progress() == CursorProgress{5, 1, 6}; }));
    CHECK(frames.shows_all(cursor, {0, 1, 3, 4, 5}));
    CHECK(mentions(cursor.failure(2), "the server is away"));
    CHECK_FALSE(cursor.failure(3));

    is_offline = false;
    cursor.seek(2);
    CHECK(cursor.failure(2)->code() == ErrorCode::offline);
    clock->advance(2s);
    cursor.seek(2);
    CHECK(frames.shows(cursor, 2));
    CHECK_FALSE(cursor.failure(2));

    Cursor with_no_source{cache, {.frames = {{id(77)}}}};
    with_no_source.seek(0);
    CHECK(eventually([&] { return mentions(with_no_source.failure(0), "neither in the cache"); }));
}

TEST_CASE("a cursor never returns a frame that has been replaced or removed") {
    Frames frames{3};
    DataCache cache{with_load_threads(1)};
    Cursor cursor{cache, frames.sequence()};
    cursor.seek(0);
    REQUIRE(eventually([&] { return cursor.progress().stored == 3; }));

    cache.add(frames.id_of(0), make(cache, 10, 99));
    CHECK(holds(cursor.try_get(0), 10, 99));
    cache.remove(frames.id_of(0));
    CHECK_FALSE(cursor.try_get(0));
    CHECK(frames.shows(cursor, 0));
}

TEST_CASE("cursors share half the budget fairly, and shrink under pressure") {
    const Disk disk;
    Frames first{200, 256 * kib, "first"};
    Frames second{200, 256 * kib, "second"};
    Frames few{2, 256 * kib, "few"};
    DataCache cache{with_load_threads(2, disk.options())};
    const auto windows_become = [&](std::size_t in_first, std::size_t in_second) {
        return eventually(
            [&] { return first.pinned(cache) == in_first && second.pinned(cache) == in_second; });
    };

    // Half of the 15 MiB that items may take holds 28 frames, with their rounding.
    Cursor left{cache, first.sequence()};
    left.seek(100);
    CHECK(windows_become(28, 0));
    std::optional<Cursor> right{std::in_place, cache, second.sequence()};
    right->seek(100);
    CHECK(windows_become(14, 14));
    Cursor small{cache, few.sequence()};
    small.seek(0);
    CHECK(windows_become(13, 13));

    cache.notify_pressure(Pressure::moderate);
    CHECK(windows_become(6, 6));
    cache.notify_pressure(Pressure::critical);
    CHECK(windows_become(1, 1));
    CHECK(first.shows(left, 100));

    // A read that was still under way would put its frame in memory after the cursor had gone.
    cache.notify_pressure(Pressure::none);
    CHECK(windows_become(13, 13));
    right.reset();
    CHECK(second.pinned(cache) == 0);
    CHECK(windows_become(26, 0));

    // An allocation that the window is in the way of is served, and the window grows back.
    CHECK(cache.alloc<Bytes>(12 * mib));
    CHECK(windows_become(26, 0));
    CHECK(first.loaded().size() == 28);
}

TEST_CASE("frames of unstated size keep within the budget too") {
    Frames frames{40, mib};
    Sequence sequence = frames.sequence();
    for (Sequence::Frame& frame : sequence.frames) {
        frame.size_bytes = 0;
    }
    DataCache cache{with_load_threads(2, in_memory(9 * mib))};
    Cursor cursor{cache, sequence};
    for (std::size_t index = 0; index < 40; ++index) {
        cursor.seek(index);
        REQUIRE(frames.shows(cursor, index));
    }
    CHECK(eventually([&] { return frames.pinned(cache) == 4; }));
}

TEST_CASE("loads share the cores while their working memory fits the budget, and otherwise take turns") {
    const std::uint64_t working_bytes = GENERATE(1U, 100U) * mib;
    Frames frames{20};
    Gate gate;
    std::atomic<int> running{0};
    std::atomic<int> most_running{0};
    frames.before_load = [&](std::size_t) {
        const int now = ++running;
        for (int most = most_running; now > most && !most_running.compare_exchange_weak(most, now);) {
        }
        gate.pass();
        --running;
    };
    DataCache cache{with_load_threads(3)};
    Cursor cursor{cache, frames.sequence(working_bytes)};

    cursor.seek(0);
    const int expected = working_bytes == mib ? 3 : 1;
    CHECK(eventually([&] { return running == expected && cache.stats().loads == 3; }));
    CHECK(cache.stats().owned_bytes == (working_bytes == mib ? 2 * mib : 0));
    gate.open();
    CHECK(eventually([&] { return cursor.progress().stored == 20; }));
    CHECK(most_running == expected);
}

TEST_CASE("after a jump the wanted frame goes before the loads that were waiting for their turn") {
    Frames frames{1000};
    Gate gate;
    frames.before_load = [&](std::size_t) { gate.pass(); };
    DataCache cache{with_load_threads(5)};
    Cursor cursor{cache, frames.sequence(100 * mib), {.max_frames_ahead = 3, .max_frames_behind = 0}};

    cursor.seek(0);
    CHECK(eventually([&] { return loads_waiting(cache) == 3; }));
    cursor.seek(500);
    CHECK(eventually([&] { return loads_waiting(cache) == 4; }));
    gate.open();
    REQUIRE(frames.shows(cursor, 500));
    CHECK(frames.loaded().at(1) == 500);
}

TEST_CASE("a load that hangs does not hold up another cursor's, whose working memory fits the budget") {
    Frames hanging{1, kib, "hanging"};
    Frames frames{10};
    Gate hung;
    Gate gate;
    hanging.before_load = [&](std::size_t) { hung.pass(); };
    frames.before_load = [&](std::size_t) { gate.pass(); };
    DataCache cache{with_load_threads(3)};
    Cursor stuck{cache, hanging.sequence(mib)};
    stuck.seek(0);
    hung.await_arrival();

    // There is room to charge only one of these at a time.
    Cursor cursor{cache, frames.sequence(3 * mib)};
    cursor.seek(0);
    gate.await_arrival();
    CHECK(eventually([&] { return loads_waiting(cache) == 1; }));
    gate.open();
    CHECK(eventually([&] { return cursor.progress().stored == 10; }));
    hung.open();
}

TEST_CASE("an idle cursor fills the disk, loading each frame once and reading none that is stored") {
    const Disk disk;
    Frames frames{120, 128 * kib};
    std::atomic<std::size_t> reported{0};
    const CursorOptions options{
        .fills_disk = true,
        .on_progress = [&](const CursorProgress& progress) { reported = progress.stored; },
        .max_frames_ahead = 2,
        .max_frames_behind = 0};
    for (const bool is_warm : {false, true}) {
        reported = 0;
        DataCache cache{with_load_threads(2, disk.options(4 * mib))};
        Cursor cursor{cache, frames.sequence(), options};
        cursor.seek(60);
        CHECK(eventually([&] { return reported == 120; }));
        CHECK(frames.loaded().size() == 120);
        CHECK(cache.stats().disk_hits == (is_warm ? 3 : 0));
        CHECK(cache.items("study").size() == 120);
    }
}

TEST_CASE("two cursors on a source that adds its own items fetch each once") {
    std::atomic<int> fetches{0};
    Sequence sequence = Frames{30}.sequence();
    sequence.fetch = [&](DataCache& cache, std::size_t index) -> AnyRef {
        ++fetches;
        const auto number = static_cast<std::uint32_t>(index);
        return cache.add(index == 29 ? cache.create_id() : id(number), make(cache, kib, number));
    };
    DataCache cache{with_load_threads(2)};
    CHECK_ERROR(invalid_argument, Cursor{cache, sequence}.size());

    sequence.load = nullptr;
    std::array cursors{Cursor{cache, sequence}, Cursor{cache, sequence}};
    for (Cursor& cursor : cursors) {
        cursor.seek(0);
    }
    for (const Cursor& cursor : cursors) {
        CHECK(eventually([&] { return cursor.progress() == CursorProgress{30, 0, 30}; }));
        CHECK(holds(cursor.try_get(7), kib, 7));
        CHECK(holds(cursor.try_get(29), kib, 29));
    }
    CHECK(fetches == 31);  // The last may not be cached, so each cursor fetches its own.
}

TEST_CASE("a request that joins a cursor's fetch gets the item that was fetched") {
    Gate gate;
    DataCache cache{with_load_threads(1)};
    Cursor cursor{cache, {.frames = {{id(0)}}, .fetch = [&](DataCache& own, std::size_t) -> AnyRef {
                              gate.pass();
                              return own.add(id(0), make(own, 10, 1));
                          }}};
    cursor.seek(0);
    gate.await_arrival();
    Pending<Bytes> joined = cache.get_or_load_async<Bytes>(id(0), [&] { return make(cache, 10, 2); });
    gate.open();
    REQUIRE(eventually([&] { return joined.ready(); }));
    CHECK(holds(joined.get(), 10, 1));
}

TEST_CASE("a cursor's destructor waits for its load, and a callback may destroy it") {
    Frames frames{5};
    Gate gate;
    std::atomic<bool> has_returned{false};
    frames.before_load = [&](std::size_t) {
        gate.pass();
        has_returned = true;
    };
    DataCache cache{with_load_threads(1)};
    std::optional<Cursor> cursor{std::in_place, cache, frames.sequence()};
    cursor->seek(0);
    gate.await_arrival();
    auto destroyed = std::async(std::launch::async, [&] {
        cursor.reset();
        return has_returned.load();
    });
    gate.open();
    CHECK(destroyed.get());

    Gate has_sought;
    std::atomic<int> calls{0};
    cursor.emplace(cache, frames.sequence(), CursorOptions{.on_ready = [&](std::size_t) {
                       has_sought.pass();
                       cursor.reset();
                       ++calls;
                   }});
    cursor->seek(0);
    has_sought.open();
    CHECK(eventually([&] { return calls > 0 && frames.pinned(cache) == 0; }));
    CHECK(calls == 1);
}

TEST_CASE("no load outlasts a cursor that a callback or another cursor's loader destroys") {
    const bool is_by_loader = GENERATE(false, true);
    Frames frames{50};
    Frames others{1, kib, "others"};
    Gate loading;
    std::atomic<int> running{0};
    frames.before_load = [&](std::size_t) {
        ++running;
        loading.pass();
        --running;
    };
    DataCache cache{with_load_threads(2)};
    std::optional<Cursor> cursor{std::in_place, cache, frames.sequence(),
                                 CursorOptions{.max_frames_ahead = 0, .max_frames_behind = 0}};
    cache.add(id(99), make(cache, kib));
    std::promise<int> left_running;
    const auto destroy = [&](std::size_t) {
        cursor.reset();
        left_running.set_value(running);
    };
    others.before_load = destroy;
    Cursor other = is_by_loader ? Cursor{cache, others.sequence()}
                                : Cursor{cache, {.frames = {{id(99)}}}, {.on_ready = destroy}};

    // The frame that it pins shows when the cursor has been released.
    cache.add(frames.id_of(0), make(cache, kib));
    cursor->seek(1);
    loading.await_arrival();
    cursor->seek(0);
    CHECK(eventually([&] { return cursor->progress().stored == 1; }));
    other.seek(0);
    CHECK(eventually([&] { return frames.pinned(cache) == 0; }));
    loading.open();
    CHECK(left_running.get_future().get() == 0);
}

TEST_CASE("frames that were loaded for the disk do not hold up the wanted one") {
    const Disk disk;
    Frames frames{8, 4 * mib};
    Gate gate;
    std::atomic<int> waiting{0};
    frames.before_load = [&](std::size_t index) {
        if (index != 0) {
            ++waiting;
            gate.pass();
        }
    };
    DataCache cache{with_load_threads(2, disk.options())};
    Cursor cursor{cache, frames.sequence(), {.fills_disk = true}};
    cursor.seek(0);
    CHECK(eventually([&] { return waiting == 2; }));

    // The two take half of the budget, and no other request starts until they have been collected.
    cursor.seek(6);
    gate.open();
    REQUIRE(frames.shows(cursor, 6));
    CHECK(eventually([&] { return cursor.progress() == CursorProgress{8, 0, 8}; }));
}

TEST_CASE("every removed frame that try_get has missed is loaded again") {
    Frames frames{3};
    Gate gate;
    DataCache cache{with_load_threads(1)};
    Cursor cursor{cache, frames.sequence(), {.on_progress = [&](const CursorProgress& progress) {
                      if (progress.stored == 3) {
                          gate.pass();
                      }
                  }}};
    cursor.seek(0);
    gate.await_arrival();
    for (const std::size_t index : Indexes{0, 1, 2}) {
        cache.remove(frames.id_of(index));
        CHECK_FALSE(cursor.try_get(index));
    }
    gate.open();
    CHECK(eventually([&] { return frames.loaded().size() == 6; }));
}

TEST_CASE("a cursor plays short loops and repeated ids within the tightest limits") {
    const auto count = GENERATE(as<std::size_t>{}, 1, 2, 3, 7);
    const std::string limit = GENERATE("none", "one item", "one frame", "read-only");
    CAPTURE(count, limit);
    const Disk disk;
    DataCache{disk.options()}.flush();
    Options options = with_load_threads(2, disk.options(limit == "one frame" ? 2 * mib : 16 * mib));
    options.max_items = limit == "one item" ? 1 : options.max_items;
    options.read_only = limit == "read-only";

    Frames frames{count, mib};
    Sequence twice = frames.sequence();
    for (std::size_t index = 0; index < count; ++index) {
        twice.frames.push_back(twice.frames[index]);
    }
    twice.load = [count, load = twice.load](DataCache& cache, std::size_t index) {
        return load(cache, index % count);
    };
    DataCache cache{options};
    Cursor cursor{
        cache, GENERATE(false, true) ? twice : frames.sequence(), {.loops = true, .fills_disk = true}};
    for (std::size_t tick = 0; tick < 3 * cursor.size(); ++tick) {
        const std::size_t index = tick % cursor.size();
        cursor.seek(index);
        AnyRef frame;
        REQUIRE(eventually([&] { return (frame = cursor.try_get(index)) || cursor.failure(index); }));
        REQUIRE(holds(frame, mib, static_cast<std::uint32_t>(index % count)));
    }
    CHECK(cursor.progress().failed == 0);
    CHECK(cache.stats().peak_memory_bytes <= options.memory_limit);
}

TEST_CASE("a cursor may outlive its cache") {
    Frames frames{50};
    const auto source = std::make_shared<CountingSource>();
    Options options = with_load_threads(2);
    options.memory_source = source;
    auto cache = std::make_unique<DataCache>(options);
    Cursor cursor{*cache, frames.sequence()};
    cursor.seek(10);
    REQUIRE(frames.shows(cursor, 10));

    cache.reset();
    CHECK(source->live_bytes == 0);
    CHECK_ERROR(closed, cursor.seek(11));
    CHECK_ERROR(closed, cursor.try_get(10));
    CHECK(cursor.failure(10)->code() == ErrorCode::closed);
}

TEST_CASE("cursors that jump about in a small budget always get the right frame") {
    const Disk disk;
    Frames frames{150, 100 * kib};
    DataCache cache{with_load_threads(2, disk.options(2 * mib))};
    CHECK(on_threads(3, [&](std::uint32_t thread) {
              std::mt19937 random{thread};
              Cursor cursor{
                  cache, frames.sequence(50 * kib), {.loops = thread == 0, .fills_disk = thread == 1}};
              for (std::size_t round = 0, index = 0; round < 200; ++round) {
                  index = (random() % 10 == 0 ? random() : index + 149 + random() % 4) % 150;
                  cursor.seek(index);
                  if (random() % 2 == 0 && !frames.shows(cursor, index)) {
                      return false;
                  }
              }
              return true;
          }) == no_failure);
    CHECK(cache.stats().peak_memory_bytes <= 2 * mib);
}
