#include "remote/src/redis/url.hpp"
#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

using redis::Address;
using redis::parse_url;

/// Such as "push from url".
std::string in_force(const Workstation& station, std::string_view name) {
    const std::vector<EffectiveSetting> settings = station.shared.settings();
    const auto found = std::ranges::find(settings, name, &EffectiveSetting::name);
    return found == settings.end() ? "" : found->value + " from " + found->origin;
}

TEST_CASE("one URL names the deployment, the servers and the settings") {
    CHECK(parse_url("redis://host").addresses == std::vector<Address>{{"host", 6379}});
    CHECK(parse_url("REDIS://[::1]:7000/").addresses == std::vector<Address>{{"::1", 7000}});
    CHECK(parse_url("unix:///run/a@b%20c?db=2").addresses == std::vector<Address>{{"/run/a@b c", 0}});
    CHECK(parse_url("redis://secret@host").credentials.password == "secret");
    CHECK(parse_url("redis://me:a?b#c/d@host").credentials.password == "a?b#c/d");
    CHECK(parse_url("redis+cluster://a:1,b:2").deployment == redis::Deployment::cluster);

    const redis::MasterUrl url = parse_url(
        "redis+sentinel://me:pw@a,b:5/pacs/3?update=PUSH&max_staleness=0.5s&versioned&sentinel_password=x");
    CHECK(url.deployment == redis::Deployment::sentinel);
    CHECK(url.addresses == std::vector<Address>{{"a", 26379}, {"b", 5}});
    CHECK(url.service == "pacs");
    CHECK(url.database == 3);
    CHECK(url.credentials.user == "me");
    CHECK(url.sentinel_credentials.password == "x");
    CHECK(url.settings ==
          SettingValues{{"update", "push"}, {"max_staleness", "500ms"}, {"versioned", "true"}});
    CHECK(url.shown == "redis+sentinel://a,b:5/pacs/3");
}

TEST_CASE("a bad URL is refused with its cause, and without its password") {
    const std::vector<std::pair<const char*, const char*>> cases{
        {"", "must start with"},
        {"me:s3cret@host", "must start with"},
        {"http://me:s3cret@host", "must start with"},
        {"rediss+unix://:s3cret@/socket", "must start with"},
        {"redis://:s3cret@host?ca_file=ca.pem", "needs rediss://"},
        {"rediss://host?key_file=a&key_password=s3cret", "no cert_file"},
        {"redis://:s3cret@", "host"},
        {"redis://me:s3cret", "port"},
        {"redis://me:s3cret/x", "port"},
        {"redis://:s3cret@host:65536", "port"},
        {"redis://:s3cret@host/x", "database"},
        {"redis://:s3cret@a,b", "several hosts"},
        {"redis+sentinel://:s3cret@host", "master's name"},
        {"redis+unix://:s3cret@relative", "absolute path"},
        {"redis://:s3cret@host?update=sideways", "pull or push"},
        {"redis://:s3cret@host?updat=push", "'updat' is not a setting"},
        {"redis://:s3cret@host?retries=-1", "from 0 to 1000"},
        {"redis://:s3cret@host?max_staleness=never", "duration"},
        {"redis://:s3cret@host?memory_limit=1G", "not a setting"},
        {"redis://host?pasword=s3cret", "not a setting"},
        {"redis://host?password=a&s3cret", "%26"},
        {"redis://host?password=a@s3cret", "%40"},
    };
    for (const auto& [text, cause] : cases) {
        CAPTURE(text);
        const std::optional<Error> error = error_of([url = text] { return parse_url(url); });
        REQUIRE(error);
        CHECK(mentions(error->what(), cause));
        CHECK_FALSE(mentions(error->what(), "s3cret"));
    }
}

TEST_CASE("named settings are checked, stored, listed and removed without a cache") {
    const RedisServer server;
    NamedSettings named{server.url() + "?timeout=120s"};
    CHECK(named.set("memory_limit", "0.5 GiB") == "512M");
    CHECK(named.set("update", "Push") == "push");
    for (const char* const name : {"directory", "trace_file", "plugins", "prefix", "password", ""}) {
        CHECK_ERROR(invalid_argument, named.set(name, "/tmp/x"));
    }
    CHECK_ERROR(invalid_argument, named.set("memory_limit", "lots"));
    CHECK_ERROR(invalid_argument, named.set("disk_quota", "0"));
    CHECK_ERROR(invalid_argument, named.set("memory_fraction", "nan"));
    CHECK(named.list() == SettingValues{{"memory_limit", "512M"}, {"update", "push"}});

    CHECK(named.remove("update"));
    CHECK_FALSE(named.remove("update"));
    CHECK(named.list() == SettingValues{{"memory_limit", "512M"}});

    for (const SettingInfo& setting : known_settings()) {
        if (setting.scope != SettingScope::client) {
            CHECK(named.set(setting.name, setting.default_value) == setting.default_value);
        }
    }
}

TEST_CASE("named settings tune the options that a program leaves at their defaults") {
    const RedisServer server;
    NamedSettings named{server.url() + "?timeout=120s"};
    named.set("memory_limit", "64M");
    named.set("memory_high_mark", "0.5");
    named.set("eviction", "adaptive");
    named.set("disk_quota", "1G");
    server.call({"HSET", "datacache:settings", "directory", "/etc"});

    const DataCache cache{named.tune({.memory_limit = 8 << 20})};
    CHECK(cache.options().memory_limit == 8 << 20);
    CHECK(cache.options().eviction == Eviction::adaptive);
    CHECK(cache.options().disk_quota == 1 << 30);
    CHECK(cache.options().directory.empty());
}

TEST_CASE("clients load the named settings, which local ones and then the URL override") {
    const RedisServer server;
    server.call({"HSET", "datacache:settings", "versioned", "true", "retries", "5", "connections", "2",
                 "lease_wait", "7s", "update", "sideways", "plugins", "/tmp/x.so"});
    Workstation station{server.url() + "?retries=9", {{"retries", "8"}, {"connections", "3"}}};
    CHECK(in_force(station, "versioned") == "true from master");
    CHECK(in_force(station, "connections") == "3 from local");
    CHECK(in_force(station, "retries") == "9 from url");
    CHECK(in_force(station, "update") == "pull from default");
    CHECK(station.has_heard(ErrorCode::invalid_argument));
    CHECK_ERROR(invalid_argument, Workstation{server.url(), {{"retries", "many"}}}.get(slice));

    station.put(slice, 1);
    CHECK_ERROR(version_conflict, station.put(slice, 2));

    // They follow later changes too, even one that needs new connections.
    station.shared.named_settings().remove("versioned");
    REQUIRE(eventually([&] { return in_force(station, "versioned") == "false from default"; }));
    station.put(slice, 2);
    station.shared.named_settings().set("events", "off");
    CHECK(eventually([&] { return server.figure("tracking_clients:") == 0; }));
    CHECK(station.get(slice) == 2);
}

}  // namespace
}  // namespace datacache::testing
