// Servers that are in trouble, or that allow less than Redis does by default.

#include <csignal>
#include <fstream>
#include <iterator>
#include <sstream>

#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

const CacheId unread_slice{"study", "unread"};

template <class Action>
std::string message_of(Action&& action) {
    const std::optional<Error> error = error_of(action);
    return error ? error->what() : "(no error)";
}

TEST_CASE("after a failed background save, reads go on and the cause is reported") {
    const RedisServer server;
    Workstation station{server.url()};
    Workstation{server.url()}.put(unread_slice, 2);
    station.put(slice, 1);
    const Registration view = station.shared.view("worklist");

    const std::filesystem::path obstacle = server.socket_path().parent_path() / "dump.rdb";
    std::filesystem::create_directory(obstacle);
    server.call({"CONFIG", "SET", "save", "3600 1"});
    server.call({"BGSAVE"});
    REQUIRE(eventually([&] { return server.try_call({"PING"}).starts_with("MISCONF"); }));

    CHECK(eventually([&] { return station.has_heard(ErrorCode::remote_error); }));
    station.shared.sync();
    CHECK(station.settles_on(slice, 1));
    CHECK(station.get(unread_slice) == 2);
    CHECK(station.get_or_load({"study", "new"}, 3) == 3);
    CHECK(mentions(message_of([&] { return station.put(slice, 4); }), "MISCONF"));
    CHECK(Workstation{server.url()}.get(slice) == 1);

    server.call({"CONFIG", "SET", "save", ""});
    Workstation{server.url()}.put(unread_slice, 5);
    CHECK(station.sees(unread_slice, 5));
    CHECK((station.shared.is_online() && !station.has_heard(ErrorCode::offline)));
    CHECK(station.shared.stats().resets == 0);
}

TEST_CASE("a paused server holds a call up for one time-out, however many retries are allowed") {
    const RedisServer server;
    Workstation{server.url()}.put(unread_slice, 2);
    Workstation reader{server.url() + "?timeout=500ms&retries=1000&retry_delay=1min"};
    Workstation writer{server.url() + "?timeout=500ms&retries=1000&retry_delay=1ms"};
    REQUIRE(eventually([&] { return reader.shared.is_online() && writer.shared.is_online(); }));

    // To retry would take a minute for the reads, and many minutes for each of the rest.
    const auto process = static_cast<pid_t>(server.figure("process_id:"));
    REQUIRE(process > 0);
    REQUIRE(::kill(process, SIGSTOP) == 0);
    const auto start = std::chrono::steady_clock::now();
    CHECK(reader.get(unread_slice) == 0);
    CHECK(reader.get_or_load(slice, 3) == 3);
    CHECK_ERROR(offline, writer.put(slice, 4));
    CHECK_ERROR(offline, writer.shared.remove(slice));
    CHECK(std::chrono::steady_clock::now() - start < 1min);
    CHECK(eventually([&] { return mentions(reader.shared.stats().offline_reason, "timed out"); }));

    REQUIRE(::kill(process, SIGCONT) == 0);
    CHECK(writer.sees(unread_slice, 2));
}

TEST_CASE("a server that refuses CLIENT works without events, and says so") {
    const RedisServer server{{"rename-command CLIENT \"\""}};
    const std::string refusal = message_of([&] { return Workstation{server.url()}.get(slice); });
    CAPTURE(refusal);
    CHECK((mentions(refusal, "refuses tracking") && mentions(refusal, "events=false")));

    NamedSettings{server.url() + "?timeout=120s"}.set("update", "push");
    Workstation{server.url() + "?events=false"}.put(slice, 1);
    CHECK(Workstation{server.url() + "?events=false"}.get(slice) == 1);
}

TEST_CASE("a user who may not name a connection still hears of changes") {
    const RedisServer server;
    server.call({"ACL", "SETUSER", "viewer", "on", ">password", "allkeys", "allchannels", "+@all", "-client",
                 "+client|tracking"});
    Workstation reader{"redis://viewer:password@" + server.address()};
    Workstation writer{server.url()};
    writer.put(slice, 1);
    REQUIRE(reader.settles_on(slice, 1));
    writer.put(slice, 2);
    CHECK(reader.comes_to_hold(slice, 0));

    server.call({"ACL", "SETUSER", "viewer", "resetchannels"});
    CHECK(mentions(
        message_of([&] { return Workstation{"redis://viewer:password@" + server.address()}.get(slice); }),
        "events=false"));
}

TEST_CASE("the manual's ACL is enough for every call") {
    std::ifstream manual{DATACACHE_SOURCE "/docs/master-local.md"};
    std::string line;
    while (std::getline(manual, line) && !line.starts_with("ACL SETUSER")) {
    }
    std::istringstream words{line};
    const RedisServer server;
    server.call({std::istream_iterator<std::string>{words}, {}});

    const std::string url = "redis://viewer:password@" + server.address();
    Workstation writer{url};
    Workstation viewer{url};
    const Registration view = viewer.shared.view("study");
    CHECK(writer.get_or_load(slice, 1) == 1);
    writer.put(unread_slice, 2);
    CHECK(viewer.comes_to_hold(unread_slice, 2));
    CHECK(writer.shared.remove(slice));
    CHECK(viewer.shared.items("study").size() == 1);
    writer.shared.named_settings().set("update", "push");
    viewer.shared.sync();
    CHECK(server.call({"ACL", "LOG"}).empty());
}

TEST_CASE("a cache can start with any one named setting that can be stored") {
    const RedisServer server;
    NamedSettings named{server.url() + "?timeout=120s"};
    CHECK(mentions(message_of([&] { return named.set("memory_limit", "512"); }), "such as 512M"));

    const TempDirectory folder;
    int started = 0;
    for (const SettingInfo& setting : known_settings()) {
        for (const char* const value : {"0", "1e-12", "0.00021", "1", "262143", "256K", "unlimited"}) {
            if (setting.scope != SettingScope::cache ||
                error_of([&] { return named.set(setting.name, value); })) {
                continue;
            }
            CAPTURE(setting.name, value);
            const Options options = named.tune({.directory = folder.path(), .watch_pressure = false});
            CHECK(message_of([&] { return DataCache{options}.stats(); }) == "(no error)");
            named.remove(setting.name);
            ++started;
        }
    }
    CHECK(started > 30);
}

TEST_CASE("an error that comes from a named setting names the master") {
    const RedisServer server;
    server.call(
        {"HSET", "datacache:settings", "memory_limit", "512", "events", "false", "versioned", "true"});
    DataCache cache{NamedSettings{server.url() + "?timeout=120s"}.tune({.watch_pressure = false})};
    CHECK(cache.options().memory_limit > 512);

    std::mutex mutex;
    std::string heard;
    MasterOptions options = patient();
    options.on_error = [&](const Error& error) {
        const std::lock_guard lock{mutex};
        heard += error.what();
    };
    MasterLocal shared{cache, server.url(), options};
    CHECK(mentions(message_of([&] { return shared.view("study"); }), "the master's setting events=false"));
    shared.put(slice, cache.alloc<std::byte[]>(0));
    CHECK(mentions(message_of([&] { return shared.put(slice, cache.alloc<std::byte[]>(0)); }),
                   "the master's setting versioned=true"));

    shared.close();
    CHECK(mentions(heard, "the master " + server.url() + " is ignored: memory_limit"));
}

}  // namespace
}  // namespace datacache::testing
