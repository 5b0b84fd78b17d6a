#include <datacache/datacache.hpp>

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

TEST_CASE_METHOD(Command, "config shows each value, from a flag, a variable, the file or the defaults") {
    save(home / "viewer.toml", "memory_limit = '384M'\ndisk_quota = '1G'\neviction = 'fifo'\n");
    variables = {"DATACACHE_DISK_QUOTA=2g", "DATACACHE_EVICTION=lfu"};

    const Run json = run({"config", "--config", "viewer.toml", "--policy", "SIZE", "--json"});
    CHECK(json.status == 0);
    CHECK(json.json("/memory_limit") == R"({"source":"viewer.toml:1","text":"384 MiB","value":402653184})");
    CHECK(json.json("/disk_quota") ==
          R"({"source":"DATACACHE_DISK_QUOTA","text":"2 GiB","value":2147483648})");
    CHECK(json.json("/eviction") == R"({"source":"--policy","text":"size","value":"size"})");
    CHECK(json.json("/watch_pressure") == R"({"source":"default","text":"true","value":true})");
    CHECK(json.number("/memory_fraction/value") == 0.25);
    CHECK(json.json("/plugins/value") == "[]");

    const Run text = run({"config", "--config", "viewer.toml"});
    CHECK(text.out.starts_with("OPTION"));
    CHECK(text.printed("384 MiB    viewer.toml:1\n"));
}

TEST_CASE_METHOD(Command, "a bad file or variable exits 1, and a bad flag 2") {
    save(home / "bad.toml", "\nmemory_limt = '1M'\n");
    const Run file = run({"config", "--config", "bad.toml", "--json"});
    CHECK(file.status == 1);
    CHECK(file.complained("bad.toml:2"));
    CHECK(file.complained("'memory_limit'"));
    CHECK(file.json("/code") == R"("invalid_argument")");
    CHECK(run({"ls", "--config", "absent.toml"}).complained("absent.toml"));

    CHECK(run({"config", "--memory", "lots"}).status == 2);
    CHECK(run({"config", "--memory", "0"}).status == 2);
    CHECK(run({"config", "--set", "eviction=lru"}).status == 2);

    variables = {"DATACACHE_IO=fast"};
    const Run variable = run({"config"});
    CHECK(variable.status == 1);
    CHECK(variable.complained("DATACACHE_IO"));
}

TEST_CASE_METHOD(Command, "other subcommands take their options from the file that is found") {
    DataCache{{.memory_limit = 16 << 20, .directory = cache}}.close();
    save(user_config, "directory = '~/cache'\neviction = 'fifo'\n");
    CHECK(run({"stats", "--json"}).json("/directory") == '"' + cache.string() + '"');
    CHECK(run({"stats", "elsewhere"}).complained("elsewhere does not exist"));

    save(home / "trace", "a\n");
    CHECK(run({"sim", "trace", "--items", "1", "--json"}).json("/policy") == R"("fifo")");

    save(home / "datacache.toml", "plugins = ['./strange.so']\n");
    CHECK(run({"stats", cache, "--json"}).json("/code") == R"("permission_denied")");
    CHECK(run({"stats", cache, "--config", "datacache.toml", "--json"}).json("/code") == R"("bad_plugin")");
}

}  // namespace
}  // namespace datacache::testing
