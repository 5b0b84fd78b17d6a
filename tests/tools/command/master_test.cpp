// config --master and play --master.

#include "tests/dicom/files.hpp"
#include "tests/remote/redis/redis_server.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

struct WithMaster : Command {
    [[nodiscard]] Run config(std::vector<std::string> options) const {
        options.insert(options.begin(), {"config", "--master", url, "--json"});
        return run(options);
    }

    [[nodiscard]] Run play(const fs::path& path, const std::string& directory,
                           std::vector<std::string> options = {}) const {
        options.insert(options.begin(),
                       {"play", path, "--master", url, "--cache", directory, "--verify", "--json"});
        return run(options);
    }

    RedisServer server;
    std::string url = server.url() + "?timeout=120s";
};

TEST_CASE_METHOD(WithMaster, "config stores settings on the master, which local ones override") {
    CHECK(config({"--set", "memory_limit=48m", "--set", "update=push", "--set", "compression=lz4"}).status ==
          0);

    const Run shown = config({});
    CHECK(shown.json("/memory_limit") == R"({"source":"master","text":"48 MiB","value":50331648})");
    CHECK(shown.json("/update") == R"({"source":"master","text":"push","value":"push"})");
    CHECK(shown.json("/master_compression/value") == R"("lz4")");
    CHECK(shown.json("/compression/value") == R"("none")");
    CHECK(config({"--memory", "8M"}).number("/memory_limit/value") == 8 << 20);

    CHECK(config({"--set", "directory=/tmp"}).complained("cannot be kept on the master"));
    CHECK(config({"--set", "memory_limit=lots"}).status == 1);
    CHECK(config({"--set", "memory_limit"}).status == 2);
    CHECK(config({"--unset", "memory_limit"}).json("/memory_limit/source") == R"("default")");

    server.kill();
    CHECK(config({"--set", "update=pull"}).json("/code") == R"("offline")");
}

TEST_CASE_METHOD(WithMaster, "a master's URL can come from a file, and its password is never shown") {
    server.call({"ACL", "SETUSER", "viewer", "on", ">sesame", "~*", "&*", "+@all"});
    const std::string address = "@" + server.address() + "?timeout=120s\n";
    save(home / "url", "redis://viewer:sesame" + address);
    CHECK(run({"config", "--master", "@url"}).status == 0);

    save(home / "url", "redis://viewer:barley" + address);
    const Run refused = run({"config", "--master", "@url", "--json"});
    CHECK(refused.json("/code") == R"("permission_denied")");
    CHECK_FALSE((refused.printed("barley") || refused.complained("barley")));
}

#ifdef DATACACHE_HAS_DICOM
TEST_CASE_METHOD(WithMaster, "play takes its settings from the master, and goes on without it") {
    REQUIRE(run({"phantom", "study", "--slices", "3", "--size", "32"}).status == 0);
    REQUIRE(config({"--set", "memory_limit=48M"}).status == 0);
    const Run shared = play("study", "first");
    CHECK(shared.number("/memory_limit") == 48 << 20);

    server.kill();
    const Run alone = play("study", "second");
    CHECK(alone.status == 0);
    CHECK(alone.complained("without the master"));
    CHECK(alone.number("/decoded") == 3);
    CHECK(alone.number("/crc_sum") == shared.number("/crc_sum"));
}

TEST_CASE_METHOD(WithMaster, "a budget that is too small is refused, or else blamed on the master") {
    CHECK(config({"--set", "memory_limit=512"}).complained("such as 512M"));

    REQUIRE(run({"phantom", "study", "--slices", "1", "--size", "512"}).status == 0);
    REQUIRE(config({"--set", "memory_limit=512K"}).status == 0);
    const Run starved = play("study", "cache");
    CAPTURE(starved.errors);
    CHECK((starved.status == 1 && starved.complained("the master sets memory_limit")));
    CHECK_FALSE(play("study", "cache", {"--memory", "512K"}).complained("the master sets"));
}

TEST_CASE_METHOD(WithMaster, "a copy of a real CT, with an empty cache, plays from the master undecoded") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    auto expected = read_table(*data / "dicom" / "series.tsv").front();
    REQUIRE(expected.at("folder") == "ct-chest-jpegls");
    fs::path series = *data / "dicom" / expected.at("folder");

#ifdef DATACACHE_SANITIZED
    fs::directory_iterator file{series};
    series = home / "few";
    fs::create_directory(series);
    for (int copied = 0; copied < 6; ++copied, ++file) {
        fs::copy(file->path(), series);
    }
    expected["frames"] = "6";
    expected["crc_sum"] = run({"play", series, "--cache", "", "--verify", "--json"}).json("/crc_sum");
#endif

    const Run first = play(series, "first", {"--memory", "32M"});
    CHECK(first.status == 0);
    CHECK(first.json("/decoded") == expected.at("frames"));
    CHECK(first.json("/crc_sum") == expected.at("crc_sum"));

    fs::create_directory(home / "copy");
    fs::copy(series, home / "copy");
    const Run second = play("copy", "second", {"--memory", "32M"});
    CHECK(second.status == 0);
    CHECK(second.errors.empty());
    CHECK(second.number("/decoded") == 0);
    CHECK(second.json("/frames") == expected.at("frames"));
    CHECK(second.number("/passes/0/master") > 0);
    CHECK(second.json("/crc_sum") == expected.at("crc_sum"));
}
#endif

}  // namespace
}  // namespace datacache::testing
