#include <fcntl.h>
#include <unistd.h>

#include <cstdint>
#include <fstream>
#include <set>
#include <sstream>
#include <string>

#include <datacache/console.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/console/browser.hpp"
#include "tests/tools/console/client.hpp"
#include "tests/tools/console/fixture.hpp"

#ifdef DATACACHE_HAS_REDIS
#include <datacache/master_local.hpp>

#include "tests/remote/redis/redis_server.hpp"
#endif

namespace datacache::testing {
namespace {

/// A field of the entry of "settings" that has this name.
std::string setting_field(const HttpAnswer& answer, const std::string& name, const std::string& field) {
    for (int index = 0;; ++index) {
        const std::string entry = "/settings/" + std::to_string(index) + "/";
        if (answer.at(entry + "name") == name) {
            return answer.at(entry + field);
        }
    }
}

struct Watched {
    TempDirectory directory;
    DataCache cache{watched_options(directory.path())};
    Console console{cache, {.origins = {{"memory_limit", "--memory"}}}};

    /// One hit in each tier, and three misses.
    void make_traffic() {
        add_ramp(cache, {"study", "slice"});
        cache.trim();
        for (const char* const item : {"slice", "slice", "a", "b", "c"}) {
            static_cast<void>(cache.get_any({"study", item}));
        }
    }
};

}  // namespace

TEST_CASE_METHOD(Watched, "the figures are the cache's, and watching changes none") {
    make_traffic();
    post(console, "/api/items", R"({"group":"study"})");
    get(console, "/api/stats");

    const HttpAnswer stats = get(console, "/api/stats");
    CHECK(stats.at("/memory_limit") == "16777216");
    CHECK(stats.at("/cached_bytes") == std::to_string(cache.stats().cached_bytes));
    CHECK(stats.at("/memory_hits") == "1");
    CHECK(stats.at("/disk_hits") == "1");
    CHECK(stats.at("/misses") == "3");
    CHECK(stats.at("/disk_quota") == "null");
    CHECK(stats.at("/directory") == cache.options().directory.string());
    CHECK(stats.at("/closed") == "false");
}

TEST_CASE_METHOD(Watched, "the metrics are in the format of Prometheus") {
    make_traffic();
    cache.notify_pressure(Pressure::moderate);
    REQUIRE(eventually([&] { return cache.stats().pressure == Pressure::moderate; }));

    HttpAnswer metrics = get(console, "/metrics");
    CHECK(metrics.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8");
    CHECK(
        metrics.says("# TYPE datacache_hits_total counter\n"
                     "datacache_hits_total{tier=\"memory\"} 1\n"
                     "datacache_hits_total{tier=\"disk\"} 1\n"));
    CHECK(metrics.says("# TYPE datacache_memory_limit_bytes gauge\ndatacache_memory_limit_bytes 16777216\n"));
    CHECK(metrics.says("\ndatacache_misses_total 3\n"));
    CHECK(metrics.says("\ndatacache_pressure_level 1\n"));
    CHECK(metrics.says("\ndatacache_disk_quota_bytes +Inf\n"));

    // Each series comes once, under the one TYPE line of its metric.
    std::set<std::string> seen;
    std::string metric;
    std::istringstream lines{metrics.body};
    for (std::string line; std::getline(lines, line);) {
        CHECK(seen.insert(line.substr(0, line.rfind(' '))).second);
        if (line.starts_with("# TYPE ")) {
            metric = line.substr(7, line.rfind(' ') - 7);
        } else if (!line.starts_with("# HELP ")) {
            CHECK(line.substr(0, line.find_first_of("{ ")) == metric);
        }
    }
}

TEST_CASE("promtool finds nothing wrong with the metrics") {
    const auto promtool = find_program("promtool");
    if (!promtool) {
        return;
    }
    const TempDirectory folder;
    const std::filesystem::path file = folder.path() / "metrics";
    {
        DataCache cache{watched_options(folder.path() / "cache")};
        add_ramp(cache, {"study", "slice"});
#ifdef DATACACHE_HAS_REDIS
        const RedisServer server;
        MasterLocal shared{cache, server.url()};
        const Console console{cache, {.shared = &shared}};
#else
        const Console console{cache};
#endif
        const HttpAnswer metrics = get(console, "/metrics");
        REQUIRE(metrics.says("datacache_hits_total"));
        std::ofstream{file} << metrics.body;
    }
    const auto check_file = [&] {
        return ChildProcess{[&] {
                   ::dup2(::open(file.c_str(), O_RDONLY), STDIN_FILENO);
                   return ::execl(promtool->c_str(), "promtool", "check", "metrics", nullptr);
               }}
            .wait();
    };

    CHECK(check_file() == 0);
    std::ofstream{file, std::ios::app}
        << "# HELP badly_named A counter.\n# TYPE badly_named counter\nbadly_named 1\n";
    CHECK(check_file() != 0);
}

TEST_CASE_METHOD(Watched, "groups and items come a page at a time") {
    for (int number = 1000; number < 1250; ++number) {
        add_ramp(cache, {"study", std::to_string(number)});
    }
    add_ramp(cache, {"other", "slice"});
    const auto page = [&](const std::string& more) {
        return post(console, "/api/items", R"({"group":"study")" + more + "}");
    };

    CHECK(page("").at("/total") == "250");
    CHECK(page("").at("/entries/99/item") == "1099");
    CHECK_THROWS(page("").at("/entries/100"));
    CHECK(page(R"(,"offset":240,"limit":20)").at("/entries/9/item") == "1249");
    CHECK(page(R"(,"offset":900)").at("/offset") == "200");
    CHECK(page(R"(,"contains":"124")").at("/total") == "11");
    CHECK(page(R"(,"contains":"none","offset":5)").at("/entries") == "[]");
    CHECK(page(R"(,"limit":0,"offset":900)").at("/entries") == "[]");

    CHECK(post(console, "/api/groups").at("/total") == "2");
    CHECK(post(console, "/api/groups", R"({"offset":1})").at("/entries/0/group") == "study");
}

TEST_CASE_METHOD(Watched, "an item is described without being loaded") {
    add_ramp(cache, {"study", "slice", Persistence::eternal}, "etag");
    cache.trim();

    CHECK(post(console, "/api/items", R"({"group":"study"})").at("/entries/0") ==
          R"({"expires_in_ms":null,"item":"slice","item_hex":"736c696365","metadata":"etag",)"
          R"("metadata_hex":"65746167","persistence":"eternal","priority":"normal","size_bytes":2400,)"
          R"("state":"on_disk","type":"int16[]"})");
    CHECK(cache.stats().items == 0);
}

TEST_CASE_METHOD(Watched, "any bytes in an id make the round trip") {
    std::string every_byte;
    for (int byte = 0; byte < 256; ++byte) {
        every_byte += static_cast<char>(byte);
    }

    for (const std::string& name :
         {std::string{}, every_byte, std::string(CacheId::max_part_bytes, '\xff')}) {
        add_ramp(cache, {name, name});
        const std::string hex = post(console, "/api/groups").at("/entries/0/group_hex");
        const std::string group = R"({"group_hex":")" + hex + R"("})";
        CHECK(hex.size() == 2 * name.size());
        CHECK(post(console, "/api/items", group).at("/entries/0/item_hex") == hex);

        CHECK(post(console, "/api/remove-group", group).status == 200);
        CHECK(cache.groups().empty());
    }
}

TEST_CASE_METHOD(Watched, "a bad argument is named, and nothing is done") {
    add_ramp(cache, {"", "slice"});
    const auto refusal = [&](const std::string& name, const std::string& body) {
        const HttpAnswer answer = post(console, "/api/" + name, body);
        CHECK(answer.status == 400);
        return answer.at("/message");
    };

    CHECK(refusal("remove-group", "") == R"("group" must be given)");
    CHECK(refusal("remove-group", R"({"group":7})") == R"("group" must be a string)");
    CHECK(refusal("remove-group", "group=") == "the request's body must be a JSON object");
    for (const char* const hex : {"6", "6g", "-1", "0x", " 1"}) {
        CHECK(refusal("remove-group", R"({"group_hex":")" + std::string{hex} + R"("})") ==
              R"("group_hex" must be pairs of hexadecimal digits)");
    }
    CHECK(refusal("groups", R"({"limit":1001})") == R"("limit" must be a whole number from 0 to 1000)");
    CHECK(refusal("groups", R"({"offset":-1})").starts_with(R"("offset" must be)"));
    CHECK(refusal("picture", R"({"group":"","item":"","persistence":"x"})").starts_with(R"("persistence")"));
    CHECK(refusal("picture", R"({"group":"","item":"","window":[1,0]})").starts_with(R"("window")"));
    CHECK(refusal("picture", R"({"group":"","item":"slice"})").ends_with("is not a frame that can be drawn"));
    CHECK(refusal("set-on-master", R"({"name":"io","value":"uring"})") == "this console was given no master");
    CHECK(cache.contains({"", "slice"}));
}

TEST_CASE_METHOD(Watched, "flush empties the queue, and trim the memory") {
    cache.wait_for_scan();
    add_ramp(cache, {"study", "slice"});
    CHECK(post(console, "/api/flush").status == 200);
    CHECK(post(console, "/api/flush").at("/durable") == "true");
    CHECK(cache.stats().queued_items == 0);
    CHECK(cache.stats().items == 1);

    CHECK(std::stoull(post(console, "/api/trim").at("/freed_bytes")) >= 2400);
    CHECK(cache.stats().items == 0);
    CHECK(cache.contains({"study", "slice"}));
}

TEST_CASE_METHOD(Watched, "the memory limit can be changed, and no other option") {
    const HttpAnswer before = get(console, "/api/settings");
    CHECK(setting_field(before, "memory_limit", "value") == "16 MiB");
    CHECK(setting_field(before, "memory_limit", "origin") == "--memory");
    CHECK(setting_field(before, "disk_quota", "changeable") == "false");
    CHECK(before.at("/master") == "null");
#ifdef DATACACHE_HAS_CONFIG
    CHECK(setting_field(before, "eviction", "value") == "lru");
#endif

    CHECK(post(console, "/api/set", R"({"name":"memory_limit","value":"24M"})").status == 200);
    CHECK(post(console, "/api/set", R"({"name":"memory_limit","value":"plenty"})").says("plenty"));
    CHECK(post(console, "/api/set", R"({"name":"memory_limit","value":"0"})").says("too small"));
    CHECK(post(console, "/api/set", R"({"name":"disk_quota","value":"1G"})").says("only memory_limit"));
    CHECK(cache.stats().memory_limit == 24 << 20);

    const HttpAnswer after = get(console, "/api/settings");
    CHECK(setting_field(after, "memory_limit", "value") == "24 MiB");
    CHECK(setting_field(after, "memory_limit", "origin") == "changed while open");
}

TEST_CASE_METHOD(Watched, "a closed cache keeps its figures, and refuses the rest") {
    cache.close();

    CHECK(get(console, "/api/stats").at("/closed") == "true");
    CHECK(get(console, "/metrics").status == 200);
    CHECK(get(console, "/api/settings").status == 200);
    for (const std::string name :
         {"groups", "items", "series", "picture", "trim", "flush", "remove-group", "set"}) {
        const HttpAnswer answer =
            post(console, "/api/" + name, R"({"group":"a","item":"b","name":"memory_limit","value":"8M"})");
        INFO(name);
        CHECK(answer.status == 409);
        CHECK(answer.at("/error") == "closed");
    }
}

TEST_CASE_METHOD(Watched, "a read-only cache can be browsed, and not changed") {
    add_ramp(cache, {"study", "slice"});
    cache.flush();
    Options options = watched_options(directory.path());
    options.read_only = true;
    DataCache reader{options};
    const Console onlooker{reader};

    CHECK(get(onlooker, "/api/stats").at("/read_only") == "true");
    CHECK(post(onlooker, "/api/flush").at("/durable") == "false");
    CHECK(post(onlooker, "/api/groups").at("/entries/0/group") == "study");

    const HttpAnswer answer = post(onlooker, "/api/remove-group", R"({"group":"study"})");
    CHECK(answer.status == 409);
    CHECK(answer.at("/error") == "read_only");
    CHECK(reader.contains({"study", "slice"}));
}

#ifdef DATACACHE_HAS_DICOM
TEST_CASE_METHOD(Watched, "removing a study takes the searches that mention it too") {
    add_ramp(cache, {"1.2.840.99", "slice"});
    add_ramp(cache, {"https://pacs", "https://pacs/series?StudyInstanceUID=1.2.840.99"});
    CHECK(post(console, "/api/remove-group", R"({"group":"1.2.840.99"})").status == 200);
    CHECK(cache.groups().empty());
}

TEST_CASE_METHOD(Watched, "a frame is drawn, from the disk too, in its own window or another") {
    const CacheId id{"study", "slice", Persistence::temporary};
    add_ramp_frame(cache, id);
    const std::string own = dicom::encode_png(dicom::draw(cache.get_any(id)));
    const std::string narrow =
        dicom::encode_png(dicom::draw(cache.get_any(id), {.window = dicom::Window{40, 80}}));
    REQUIRE(own != narrow);
    cache.trim();

    const std::string named = R"({"group":"study","item":"slice","persistence":"temporary")";
    HttpAnswer picture = post(console, "/api/picture", named + "}");
    CHECK(picture.headers["Content-Type"] == "image/png");
    CHECK(picture.body == own);
    CHECK(post(console, "/api/picture", named + R"(,"window":[40,80]})").body == narrow);
    CHECK(post(console, "/api/items", named + "}").at("/entries/0/frame") ==
          R"({"columns":40,"grey":true,"rows":30})");
    CHECK(post(console, "/api/picture", R"({"group":"study","item":"slice"})").status == 404);
}
#endif

#ifdef DATACACHE_HAS_REDIS
TEST_CASE("the master's settings are shown and changed, and its password never is") {
    RedisServer server;
    DataCache cache{watched_options()};
    server.call({"ACL", "SETUSER", "viewer", "on", ">open-sesame", "~*", "&*", "+@all"});
    const Console console{cache, {.master = "redis://viewer:open-sesame@" + server.address() + "?retries=0"}};
    const NamedSettings stored{server.url()};
    const auto set = [&](const std::string& body) { return post(console, "/api/set-on-master", body); };

    CHECK(get(console, "/api/settings").at("/master") == server.url());
    CHECK(set(R"({"name":"update","value":"PUSH"})").status == 200);
    CHECK(set(R"({"name":"update","value":"shove"})").says("pull or push"));
    CHECK(set(R"({"name":"update"})").status == 400);
    CHECK(set(R"({"name":"directory","value":"cache"})").status == 400);
    CHECK(stored.list() == SettingValues{{"update", "push"}});
    CHECK(setting_field(get(console, "/api/master-settings"), "update", "stored") == "push");

    CHECK(set(R"({"name":"update","value":null})").status == 200);
    CHECK(stored.list().empty());

    server.kill();
    CHECK(get(console, "/api/master-settings").at("/error") == "offline");
    for (const char* const path : {"/metrics", "/api/stats", "/api/settings", "/api/master-settings"}) {
        CHECK_FALSE(get(console, path).says("sesame"));
    }
}

TEST_CASE("a MasterLocal adds its figures, and the settings in force") {
    const RedisServer server;
    DataCache cache{watched_options()};
    MasterLocal shared{cache, server.url(), {.settings = {{"update", "push"}}}};
    const Console console{cache, {.shared = &shared}};
    CHECK_FALSE(shared.get_any({"study", "slice"}));

    CHECK(get(console, "/metrics").says("\ndatacache_master_reads_total{result=\"miss\"} 1\n"));
    const HttpAnswer settings = get(console, "/api/master-settings");
    CHECK(setting_field(settings, "update", "in_force") == "push");
    CHECK(setting_field(settings, "update", "stored") == "null");

    DataCache other_cache{watched_options()};
    MasterLocal other{other_cache, server.url()};
    static_cast<void>(other.get_or_load<std::byte[]>({"study", "theirs"}, [&] {
        Owned<std::byte[]> bytes = other_cache.alloc<std::byte[]>(1);
        bytes[0] = std::byte{1};
        return bytes;
    }));
    CHECK(shared.get_any({"study", "theirs"}));
    const HttpAnswer stats = get(console, "/api/stats");
    CHECK(stats.at("/missed_reads") == "1");
    CHECK(stats.at("/master_reads") == "1");
}
#else
TEST_CASE("a master needs the Redis component") {
    DataCache cache{watched_options()};
    CHECK_ERROR(unsupported, Console(cache, {.master = "redis://127.0.0.1"}).port());
}
#endif

}  // namespace datacache::testing
