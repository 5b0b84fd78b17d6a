#include <atomic>
#include <future>
#include <thread>

#include "tests/remote/redis/relay.hpp"
#include "tests/remote/redis/workstation.hpp"
#include "tests/support/fake_clock.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

const CacheId other_slice{"study", "other"};

TEST_CASE("a change, expiry, eviction or flush by any client drops the local copy") {
    const RedisServer server;
    Workstation writer{server.url()};
    Workstation reader{server.url(), {{"update", GENERATE("pull", "push")}}};
    const std::vector<Words> changes{{"DEL", slice_key},
                                     {"SET", slice_key, "foreign"},
                                     {"RENAME", slice_key, "elsewhere"},
                                     {"PEXPIREAT", slice_key, "1"},
                                     {"FLUSHDB"},
                                     {"FLUSHALL", "ASYNC"},
                                     {"CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", "1"}};
    for (const Words& change : changes) {
        CAPTURE(change);
        writer.put(slice, 1);
        REQUIRE(reader.settles_on(slice, 1));

        server.call(change);
        CHECK(reader.comes_to_hold(slice, 0));
        CHECK(writer.comes_to_hold(slice, 0));
        CHECK(reader.get(slice) == 0);
        writer.shared.sync();
    }
}

TEST_CASE("an item that expires on the master is gone everywhere") {
    const RedisServer server;
    Options stopped_clock = small_cache();
    stopped_clock.clock = std::make_shared<FakeClock>();
    Workstation station{server.url(), {}, stopped_clock};
    station.shared.put(slice, station.number(1), {.expiry = 200ms});
    CHECK(station.comes_to_hold(slice, 0));
    CHECK(station.get(slice) == 0);
}

TEST_CASE("pull drops a changed copy, and push refreshes the copies that it holds") {
    const RedisServer server;
    Workstation writer{server.url()};
    Workstation puller{server.url()};
    Workstation pusher{server.url() + "?update=push"};
    writer.put(slice, 1);
    REQUIRE(puller.get(slice) == 1);
    REQUIRE(pusher.get(slice) == 1);
    REQUIRE(pusher.get(other_slice) == 0);

    writer.put(other_slice, 5);
    for (int value = 2; value <= 4; ++value) {
        writer.put(slice, value);
        CHECK(pusher.comes_to_hold(slice, value));
    }
    CHECK(puller.comes_to_hold(slice, 0));
    CHECK(puller.get(slice) == 4);
    CHECK_FALSE(pusher.cache.contains(other_slice));

    // It also catches up on what it missed while it could not listen.
    server.kill_connections("datacache-data");
    writer.put(slice, 6);
    CHECK(pusher.comes_to_hold(slice, 6));
}

TEST_CASE("events are handled in batches, however many there are") {
    const RedisServer server;
    Workstation station{server.url()};

    // More than the backlog lists.
    const std::string group(4000, 'g');
    Words removal{"DEL"};
    for (int index = 0; index < 300; ++index) {
        station.put({group, std::to_string(index)}, 1);
        removal.push_back("datacache:item:" + group + ":" + std::to_string(index));
    }
    station.cache.add({"the caller's", "own"}, station.number(2));

    server.call(removal);
    CHECK(eventually([&] { return station.cache.items(group).empty(); }));
    CHECK(eventually([&] { return station.shared.stats().invalidations == 300; }));
    CHECK(station.shared.stats().event_batches < 300);

    server.call({"FLUSHALL"});
    station.put(slice, 1);
    server.call({"FLUSHALL"});
    CHECK(station.comes_to_hold(slice, 0));
    CHECK(station.local_copy({"the caller's", "own"}) == 2);
}

TEST_CASE("with events off, a copy lasts for max_local_age or until a sync") {
    const RedisServer server;
    const auto clock = std::make_shared<FakeClock>();
    Options options = small_cache();
    options.clock = clock;
    Workstation reader{server.url() + "?events=off&max_local_age=1min", {}, options};
    CHECK(server.figure("tracking_clients:") == 0);
    CHECK_ERROR(unsupported, reader.shared.view("study"));

    Workstation writer{server.url()};
    writer.put(slice, 1);
    CHECK(reader.get(slice) == 1);
    writer.put(slice, 2);
    clock->advance(59s);
    CHECK(reader.get(slice) == 1);
    clock->advance(2s);
    CHECK(reader.get(slice) == 2);

    writer.put(slice, 3);
    reader.shared.sync();
    CHECK(reader.get(slice) == 3);
}

TEST_CASE("an invalidation that overtakes its reply leaves no stale copy") {
    const RedisServer server;
    Relay relay{server.socket_path()};
    Workstation writer{server.url()};
    Workstation reader{relay.url(), {{"update", GENERATE("pull", "push")}}};
    writer.put(slice, 1);

    // The reply is the value itself, or the header that confirms a local copy.
    if (GENERATE(false, true)) {
        reader.cache.add(slice, reader.number(1));
    }
    relay.hold_reply_with("DCVALUE1");
    std::future<std::int64_t> overtaken = std::async(std::launch::async, [&] { return reader.get(slice); });
    CHECK(eventually([&] { return relay.is_holding(); }));
    writer.put(slice, 2);
    CHECK(eventually([&] { return reader.shared.stats().invalidations == 1; }));
    relay.release();

    CHECK(overtaken.get() == 1);
    CHECK(reader.get(slice) == 2);
}

TEST_CASE("killing either connection takes the local copies out of use") {
    const RedisServer server;
    Workstation reader{server.url()};
    const std::string name = GENERATE("datacache-data", "datacache-events");
    reader.put(slice, 1);
    reader.put(other_slice, 1);

    REQUIRE(server.kill_connections(name) > 0);
    Workstation writer{server.url()};
    writer.put(slice, 2);
    CHECK(reader.sees(slice, 2));
    CHECK(reader.shared.stats().resets > 0);

    // What did not change is not sent again, and is tracked anew.
    CHECK(reader.settles_on(other_slice, 1));
    CHECK(reader.shared.stats().confirmed > 0);
    writer.put(other_slice, 3);
    CHECK(reader.sees(other_slice, 3));
}

TEST_CASE("a connection that dies in silence leaves no stale copy in use past max_staleness") {
    const RedisServer server;
    std::optional<Relay> relay{server.socket_path()};
    Workstation writer{server.url()};
    Workstation reader{relay->url() + "?max_staleness=400ms"};
    writer.put(slice, 1);
    REQUIRE(reader.settles_on(slice, 1));

    relay->cut_silently(GENERATE("datacache-data", "datacache-events"));
    writer.put(slice, 2);

    // The promise is about time, and a slow machine only makes the read later. No time-out has passed.
    std::this_thread::sleep_for(400ms);
    CHECK(reader.shared.stats().resets == 0);
    std::future<std::int64_t> read = std::async(std::launch::async, [&] { return reader.get(slice); });
    read.wait_for(200ms);
    relay.reset();
    CHECK(read.get() != 1);
}

TEST_CASE("a connection that dies in silence times out, and is replaced") {
    const RedisServer server;
    Relay relay{server.socket_path()};
    Workstation writer{server.url()};
    Workstation reader{relay.url() + "?timeout=500ms"};
    writer.put(slice, 1);
    REQUIRE(reader.settles_on(slice, 1));

    relay.cut_silently(GENERATE("datacache-data", "datacache-events"));
    writer.put(slice, 2);
    CHECK(reader.settles_on(slice, 2));
}

TEST_CASE("a versioned put whose answer is lost is made once") {
    const RedisServer server;
    Relay relay{server.socket_path()};
    Workstation station{relay.url()};
    Workstation other{server.url()};
    const Version base = station.put(slice, 1);
    const bool is_overwritten = GENERATE(false, true);

    relay.hold_reply_with("DCVALUE1");
    auto outcome = std::async(std::launch::async,
                              [&] { return error_code_of([&] { return station.put(slice, 2, base); }); });
    CHECK(eventually([&] { return relay.is_holding(); }));
    if (is_overwritten) {
        other.put(slice, 3);
    }
    relay.lose_held_reply();

    // A conflict would have the caller make the change again.
    CHECK(outcome.get() == (is_overwritten ? std::optional{ErrorCode::offline} : std::nullopt));
    CHECK(station.get(slice) == (is_overwritten ? 3 : 2));
}

TEST_CASE("a view keeps all of a group local and current") {
    const RedisServer server;
    Workstation writer{server.url()};
    Workstation viewer{server.url()};
    const CacheId added{"study", "added"};
    const CacheId elsewhere{"study2", "slice"};
    writer.put(slice, 1);
    viewer.cache.add(other_slice, viewer.number(9));

    Registration view = viewer.shared.view("study");
    CHECK(viewer.cache.items("study") == std::vector{slice});

    writer.put(elsewhere, 4);
    CHECK(writer.get_or_load(added, 2) == 2);
    writer.put(slice, 3);
    CHECK(viewer.comes_to_hold(added, 2));
    CHECK(viewer.comes_to_hold(slice, 3));
    CHECK_FALSE(viewer.cache.contains(elsewhere));
    writer.shared.remove(added);
    CHECK(viewer.comes_to_hold(added, 0));

    server.kill_connections("datacache-data");
    writer.put(other_slice, 5);
    CHECK(viewer.comes_to_hold(other_slice, 5));

    view.reset();
    REQUIRE(viewer.settles_on(slice, 3));
    writer.put(slice, 6);
    CHECK(eventually([&] {
        static_cast<void>(viewer.get(slice));
        writer.put(slice, 6);
        viewer.shared.sync();
        return !viewer.cache.contains(slice);
    }));
}

TEST_CASE("under racing reads and writes, a value always comes with its own version") {
    const RedisServer server;
    Workstation station{server.url(), {{"update", GENERATE("pull", "push")}}};
    Workstation peer{server.url()};
    constexpr std::size_t last = 150;
    std::vector<Version> written(last + 1);
    written[1] = station.put(slice, 1);

    std::atomic<bool> is_done = false;
    const auto read = [&] {
        std::vector<std::pair<std::int64_t, Version>> seen;
        while (!is_done) {
            const auto [ref, version] = station.shared.get_versioned<std::int64_t[]>(slice);
            if (const std::pair now{Workstation::value_of(ref), version};
                seen.empty() || seen.back() != now) {
                seen.push_back(now);
            }
            std::this_thread::yield();
        }
        return seen;
    };
    std::array readers{std::async(std::launch::async, read), std::async(std::launch::async, read)};
    for (std::size_t value = 2; value <= last; ++value) {
        written[value] = (value % 2 == 0 ? station : peer).put(slice, static_cast<std::int64_t>(value));
        CHECK_ERROR(version_conflict, station.put(slice, -1, written[value - 1]));
    }
    is_done = true;

    for (auto& reader : readers) {
        std::int64_t previous = 1;
        for (const auto& [value, version] : reader.get()) {
            REQUIRE(value >= previous);
            CHECK(version == written.at(static_cast<std::size_t>(value)));
            previous = value;
        }
    }
}

}  // namespace
}  // namespace datacache::testing
