#include <csignal>

#include "remote/src/redis/topology.hpp"
#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("while the master is away, reads go to the loader and writes fail, until it is back") {
    RedisServer server;
    Workstation station{server.url()};
    station.put(slice, 1);

    server.kill();
    REQUIRE(eventually([&] { return station.has_heard(ErrorCode::offline); }));
    CHECK_FALSE(station.shared.is_online());
    CHECK(mentions(station.shared.stats().offline_reason, server.address()));
    CHECK(station.get(slice) == 0);
    CHECK(station.get_or_load(slice, 2) == 2);
    CHECK(station.get_or_load(slice, 3) == 3);
    CHECK_ERROR(offline, station.put(slice, 4));
    CHECK_ERROR(offline, station.shared.remove(slice));
    CHECK_ERROR(offline, station.shared.items("study"));
    CHECK_ERROR(offline, NamedSettings{server.url() + "?retries=0"}.list());
    CHECK(station.get(slice) == 0);

    Workstation latecomer{server.url()};
    const Registration view = latecomer.shared.view("study");
    CHECK_FALSE(latecomer.shared.is_online());

    server.start();
    CHECK(eventually([&] { return station.shared.is_online(); }));
    CHECK(station.get(slice) == 0);
    station.put(slice, 5);
    CHECK(latecomer.comes_to_hold(slice, 5));
}

TEST_CASE("a write is tried again as often as the settings say") {
    const RedisServer server{{"min-replicas-to-write 1"}};
    Workstation station{server.url() + "?retries=4&retry_delay=1ms"};
    CHECK_ERROR(offline, station.put(slice, 1));
    CHECK(server.figure("errorstat_NOREPLICAS:count=") == 5);
}

TEST_CASE("writing to a connection that the master has closed raises no SIGPIPE") {
    const RedisServer server;
    ChildProcess child{[&] {
        static_cast<void>(std::signal(SIGPIPE, SIG_DFL));
        Workstation station{"unix://" + server.socket_path().string()};
        server.kill_connections("datacache-data");
        station.put(slice, 1);
        return std::signal(SIGPIPE, SIG_DFL) == SIG_DFL ? 0 : 1;
    }};
    CHECK(child.wait() == 0);
}

TEST_CASE("passwords and ACL users work, over a Unix socket too, and no message shows one") {
    const RedisServer server;
    server.call({"ACL", "SETUSER", "viewer", "on", ">s3cret/@:%", "~datacache:*", "&__redis__:invalidate",
                 "+@read", "+@write", "+@connection", "+eval", "+subscribe", "-@dangerous"});
    server.call({"ACL", "SETUSER", "guest", "on", ">s3cret", "+ping"});
    const std::string socket = server.socket_path();

    Workstation writer{"redis://viewer:s3cret%2F%40%3A%25@" + server.address()};
    Workstation reader{"redis+unix://viewer:s3cret/@:%@" + socket};
    const Registration view = reader.shared.view("study");
    CHECK(writer.get_or_load(slice, 1) == 1);
    CHECK(reader.comes_to_hold(slice, 1));
    CHECK(writer.shared.url() == server.url());
    CHECK(reader.shared.url() == "redis+unix://" + socket);

    server.call({"CONFIG", "SET", "requirepass", "s3cret"});
    CHECK(Workstation{"redis://:s3cret@" + server.address()}.get(slice) == 1);
    CHECK(Workstation{"unix://" + socket + "?password=s3cret"}.get(slice) == 1);

    // This server's error for AUTH repeats the arguments.
    const RedisServer echoing{{"rename-command AUTH \"\""}};
    for (const std::string& url :
         {"redis://viewer:s3cret@" + server.address(), server.url(),
          "redis://guest:s3cret@" + server.address(), "redis://:s3cret@" + echoing.address()}) {
        const std::optional<Error> error = error_of([&] { return Workstation{url}.get(slice); });
        REQUIRE(error);
        CHECK(error->code() == ErrorCode::permission_denied);
        CHECK_FALSE(mentions(error->what(), "s3cret"));
    }
}

TEST_CASE("a Sentinel failover leaves no stale copy") {
    ReplicatedRedis redis;
    Workstation reader{redis.url()};
    const CacheId kept{"study", "kept"};
    const Version first = reader.put(slice, 1);
    reader.put(kept, 5);
    redis.await_replication();
    CHECK_ERROR(invalid_argument, Workstation{redis.url() + "-misspelt"}.get(slice));
    CHECK_ERROR(invalid_argument, Workstation{redis.sentinel.url()}.get(slice));
    CHECK_FALSE(Workstation{redis.replica.url()}.shared.is_online());

    // An old master that lives on keeps our connections open, and says nothing.
    if (GENERATE(false, true)) {
        redis.lose_master();
    } else {
        redis.fail_over();
    }

    // The first of these sentinels is down.
    const ReservedPort nobody;
    Workstation writer{"redis+sentinel://127.0.0.1:" + nobody.text() + "," + redis.sentinel.address() +
                       "/pacs"};
    CHECK(writer.put(slice, 2, first) != first);
    CHECK(redis.replica.figure("cmdstat_eval:calls=") == 1);
    CHECK(reader.settles_on(slice, 2));
    CHECK(reader.get(kept) == 5);

    reader.put(slice, 3);
    CHECK(writer.sees(slice, 3));

    // With no sentinel left, the master that was last named still serves.
    redis.sentinel.kill();
    writer.put(slice, 4);
    reader.shared.sync();
    CHECK(reader.get(slice) == 4);
}

void check_slot_move(RedisCluster& cluster, Workstation& writer, Workstation& reader) {
    writer.put(slice, 1);
    REQUIRE(reader.settles_on(slice, 1));
    const std::string slot = std::to_string(redis::slot_of(slice_key));
    const std::size_t from = cluster.holder_of(slice_key);
    const std::size_t to = (from + 1) % 3;

    cluster.begin_move(slot, from, to);
    const Version version = writer.put(slice, 2);
    CHECK(reader.settles_on(slice, 2));

    cluster.move_keys(slot, from, to);
    writer.put(slice, 3, version);
    CHECK(reader.settles_on(slice, 3));
    CHECK(writer.shared.remove(slice));
    CHECK(writer.get_or_load(slice, 4) == 4);
    CHECK(reader.settles_on(slice, 4));
    CHECK(cluster.node(from).figure("errorstat_ASK:count=") > 0);

    const std::uint64_t resets = reader.shared.stats().resets;
    cluster.end_move(slot, to);
    writer.put(slice, 5);
    CHECK(cluster.holder_of(slice_key) == to);
    CHECK(reader.settles_on(slice, 5));
    CHECK(eventually([&] { return reader.shared.stats().resets > resets; }));
    writer.put(slice, 6);
    CHECK(reader.settles_on(slice, 6));
}

TEST_CASE("a cluster spreads the items, and a slot moves with no stale copy") {
    RedisCluster cluster;
    Workstation writer{cluster.url()};
    Workstation reader{cluster.node(1).url()};
    Workstation viewer{cluster.url()};
    const Registration view = viewer.shared.view("series");

    for (const char* const key : {"", "123456789", "a{b}c", "{}a", "a{}{b}", "a{{b}}", "}{a", "\xff\x80"}) {
        CHECK(std::to_string(redis::slot_of(key)) == cluster.node(0).call({"CLUSTER", "KEYSLOT", key}));
    }

    const auto id = [](int index) { return CacheId{"series", std::to_string(index)}; };
    for (const int offset : {1, 100}) {
        for (int index = 0; index < 30; ++index) {
            writer.put(id(index), index + offset);
        }
        reader.shared.sync();
        for (int index = 0; index < 30; ++index) {
            CHECK(reader.get(id(index)) == index + offset);
            CHECK(viewer.comes_to_hold(id(index), index + offset));
        }
    }
    CHECK(reader.shared.items("series").size() == 30);
    for (std::size_t index = 0; index < 3; ++index) {
        CHECK(cluster.node(index).call({"DBSIZE"}) != "0");
        CHECK(cluster.node(index).figure("errorstat_MOVED:count=") == 0);
    }

    NamedSettings{cluster.url() + "?timeout=120s"}.set("retries", "7");
    CHECK(reader.shared.named_settings().list().at("retries") == "7");

    check_slot_move(cluster, writer, reader);

    // Losing a node loses its items only.
    const std::size_t lost = (cluster.holder_of(slice_key) + 1) % 3;
    int index = 0;
    while (cluster.holder_of("datacache:item:series:" + std::to_string(index)) != lost) {
        ++index;
    }
    REQUIRE(reader.settles_on(id(index), index + 100));
    cluster.node(lost).kill();
    CHECK(reader.sees(id(index), 0));
    CHECK_ERROR(offline, writer.put(id(index), 1));
    writer.put(slice, 7);
    CHECK(reader.settles_on(slice, 7));
}

}  // namespace
}  // namespace datacache::testing
