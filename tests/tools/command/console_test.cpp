#include <csignal>

#include <datacache/datacache.hpp>

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

constexpr const char* announcement = "the console is at ";

TEST_CASE_METHOD(Command, "console prints its URL, holds the directory, and ends cleanly on a signal") {
    save(home / "token", "0123456789abcdef\n");
    BackgroundRun console{*this, {"console", cache, "--token-file", "token", "--json"}};
    const std::string url = console.await_message(announcement);
    CHECK(url.starts_with("http://127.0.0.1:"));
    CHECK(url.ends_with("/#token=0123456789abcdef"));
    CHECK(run({"sweep", cache}).status == 0);
    CHECK_THROWS_AS(DataCache({.memory_limit = 16 << 20, .directory = cache}), Error);

#ifdef DATACACHE_HAS_REMOTE
    const std::string metrics = url.substr(0, url.find('#')) + "metrics";
    CHECK(run({"fetch", metrics, "--cache", ""}).status == 1);
    CHECK(run({"fetch", metrics, "--cache", "", "--token-file", "token"}).printed("# TYPE datacache_"));

    DataCache beside{{.memory_limit = 16 << 20, .directory = cache, .shared = true}};
    beside.add_persistent({"study", "a"}, beside.alloc<std::byte[]>(100));
    CHECK(eventually([&] {
        return run({"fetch", metrics, "--cache", "", "--token-file", "token"})
            .printed("datacache_disk_items 1\n");
    }));
#endif

    const Run ended = console.stop(GENERATE(SIGINT, SIGTERM));
    CHECK(ended.status == 0);
    CHECK(ended.json("/url") == '"' + url + '"');
    CHECK(ended.json("/read_only") == "false");
}

TEST_CASE_METHOD(Command, "console is read-only beside a writer, and refuses a folder that is no cache") {
    const DataCache writer{{.memory_limit = 16 << 20, .directory = cache}};
    BackgroundRun console{*this, {"console", "--cache", cache, "--json"}};
    console.await_message(announcement);
    const Run ended = console.stop(SIGTERM);
    CHECK(ended.status == 0);
    CHECK(ended.complained("read-only"));
    CHECK(ended.json("/read_only") == "true");

    save(home / "photos" / "cat.jpg", "cat");
    CHECK(run({"console", "photos"}).complained("is not a cache directory"));
    CHECK(run({"console", "absent", "--read-only"}).complained("does not exist"));
}

#ifdef DATACACHE_HAS_DICOM
TEST_CASE_METHOD(Command, "play keeps its console until a signal, which also cuts it short") {
    REQUIRE(run({"phantom", "study", "--slices", "3", "--size", "32"}).status == 0);

    BackgroundRun finished{*this, {"play", "study", "--cache", cache, "--console", "--json"}};
    finished.await_message("the console stays");
    const Run whole = finished.stop(SIGINT);
    CHECK(whole.status == 0);
    CHECK(whole.complained(announcement));
    CHECK(whole.number("/decoded") == 3);

    BackgroundRun endless{
        *this, {"play", "study", "--cache", cache, "--console", "--passes", "1000000", "--verify", "--json"}};
    endless.await_message(announcement);
    const Run cut = endless.stop(SIGTERM);
    CHECK(cut.status == 0);
    CHECK(cut.number("/decoded") == 0);
    CHECK_FALSE(cut.complained("the console stays"));
}

#ifdef DATACACHE_HAS_REMOTE
TEST_CASE_METHOD(Command, "the console counts the reads from each tier as play does") {
    REQUIRE(run({"phantom", "study", "--slices", "12", "--size", "32"}).status == 0);

    for (const std::string first_tier : {"decoder", "disk"}) {
        BackgroundRun play{*this,
                           {"play", "study", "--cache", cache, "--console", "--passes", "2", "--json"}};
        const std::string url = play.await_message(announcement);
        play.await_message("the console stays");
        save(home / "token", url.substr(url.find('=') + 1));
        const Run stats = run(
            {"fetch", url.substr(0, url.find('#')) + "api/stats", "--cache", "", "--token-file", "token"});
        const Run played = play.stop(SIGINT);

        CHECK(played.number("/passes/0/" + first_tier) == 12);
        CHECK(stats.number("/missed_reads") == played.number("/passes/0/decoder"));
        CHECK(stats.number("/disk_reads") == played.number("/passes/0/disk"));
        CHECK(stats.number("/memory_reads") == played.number("/passes/1/memory"));
    }
}
#endif
#endif

}  // namespace
}  // namespace datacache::testing
