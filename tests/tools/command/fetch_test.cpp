// fetch, assets, seed and play URL.

#include <atomic>
#include <csignal>

#include "tests/dicom/files.hpp"
#include "tests/remote/read_through/servers/nginx.hpp"
#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/remote/read_through/servers/scripted_server.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;
using Lines = std::vector<std::string>;

constexpr const char* sha1_of_abc = "a9993e364706816aba3e25717850c26c9cd0d89d";

struct Online : Command {
    [[nodiscard]] Run fetch(const std::string& uri, Lines options = {}) const {
        options.insert(options.begin(), {"fetch", uri, "--cache", cache});
        return run(options);
    }

    [[nodiscard]] Run seed(const std::string& server, Lines options) const {
        options.insert(options.begin(), {"seed", server + "/{z}/{x}/{y}.png", "--cache", cache, "--json"});
        return run(options);
    }
};

TEST_CASE_METHOD(Online, "fetch asks the server only when it must, and goes on without it") {
    Nginx server;
    const std::string url = server.url("/a.txt");
    server.publish("/a.txt", "one");

    const Run cold = fetch(url);
    CHECK(cold.status == 0);
    CHECK(cold.out == "one");
    CHECK(cold.errors.empty());
    CHECK(fetch(url, {"--expiry", "1h"}).out == "one");
    CHECK(fetch(url, {"--expiry", "0"}).out == "one");
    server.publish("/a.txt", "two");
    CHECK(fetch(url, {"--refresh", "--json"}).json("/downloaded") == "true");
    CHECK(server.take_requests() == Lines{"GET /a.txt 200", "GET /a.txt 304", "GET /a.txt 200"});

    const Run absent = fetch(server.url("/b.txt"), {"-o", "b"});
    CHECK(absent.status == 3);
    CHECK_FALSE(fs::exists(home / "b"));

    server.stop();
    CHECK(fetch(url).errors.empty());
    const Run stale = fetch(url, {"--expiry", "0"});
    CHECK(stale.status == 0);
    CHECK(stale.out == "two");
    CHECK(stale.complained("stale"));
    const Run never_seen = fetch(server.url("/c.txt"));
    CHECK(never_seen.status == 3);
    CHECK(never_seen.complained("offline"));
}

TEST_CASE_METHOD(Online, "a body larger than the budget is fetched whole") {
    Nginx server;
    std::string body;
    for (char letter = 'a'; letter < 'm'; ++letter) {
        body.append(1'000'003, letter);
    }
    server.publish("/large", body);

    CHECK(fetch(server.url("/large"), {"--max-size", "1M", "--json"}).json("/code") == R"("too_large")");
    CHECK((fetch(server.url("/large"), {"--memory", "4M"}).out == body));
    server.stop();
    const Run saved = fetch(server.url("/large"), {"--memory", "4M", "-o", "copy"});
    CHECK(saved.status == 0);
    CHECK(saved.out.empty());
    CHECK((contents_of(home / "copy") == body));
}

TEST_CASE_METHOD(Online, "an asset comes from the first repository that has it, is checked and is listed") {
    Nginx server;
    server.publish("/second/a.txt", "abc");
    const Run wrong = fetch(server.url("/second/a.txt"), {"--checksum", std::string(40, '0')});
    CHECK(wrong.status == 1);
    CHECK(wrong.out.empty());

    CHECK(fetch("wlm://maps/a.txt", {"--repository", "maps=" + server.url("/first"), "--repository",
                                     "maps=" + server.url("/second"), "--checksum", sha1_of_abc})
              .out == "abc");
    const Run listed = run({"assets", cache, "--json"});
    CHECK(listed.json("/assets/0/uri") == R"("wlm://maps/a.txt")");
    CHECK(listed.json("/assets/0/checksum") == '"' + std::string{sha1_of_abc} + '"');
    CHECK(listed.json("/assets/0/origin") == '"' + server.url("/second/a.txt") + '"');
    CHECK(listed.json("/assets/0/type") == R"("text/plain")");
    CHECK(listed.number("/assets/0/size_bytes") == 3);
    CHECK(listed.json("/assets/0/last_access").ends_with("Z\""));
    CHECK(listed.json("/assets/1").empty());

    CHECK(fetch("a.txt", {"--repository", server.url("/second")}).out == "abc");
}

TEST_CASE_METHOD(Online, "a token comes from a file or a variable, and goes to one server") {
    ScriptedServer first{[](const ScriptedRequest&) { return http_reply(404); }};
    ScriptedServer second{[](const ScriptedRequest&) { return http_reply(403); }};
    variables = {"DATACACHE_TOKEN=from-variable"};
    save(home / "token", "\xEF\xBB\xBF" + std::string{"from-file\r\n"});

    CHECK(fetch(first.url("/a")).status == 3);
    const Run refused = fetch("wlm://m/a", {"--token-file", "token", "--repository", "m=" + first.url(),
                                            "--repository", "m=" + second.url()});
    CHECK(refused.status == 1);
    CHECK_FALSE(refused.complained("from-file"));
    CHECK(first.requests().at(0).header("authorization") == "Bearer from-variable");
    CHECK(first.requests().at(1).header("authorization") == "Bearer from-file");
    CHECK(second.requests().at(0).header("authorization").empty());

    save(home / "token", "two\nlines");
    CHECK(fetch(first.url("/a"), {"--token-file", "token"}).complained("one line"));
    CHECK(fetch(first.url("/a"), {"--token-file", "absent"}).complained("cannot read absent"));
}

TEST_CASE_METHOD(Online, "seed fills an area, refuses an absurd one, and its tiles are there offline") {
    Nginx server;
    server.publish("/0/0/0.png", "world");
    server.publish("/1/0/0.png", "north-west");

    CHECK(seed(server.url(), {"--zoom", "0-20"}).json("/code") == R"("too_large")");
    CHECK(seed(server.url(), {"--zoom", "3-1"}).status == 2);
    CHECK(seed(server.url(), {"--zoom", "1", "--bounds", "1,2,3"}).status == 2);
    CHECK(server.take_requests().empty());

    const Run west = seed(server.url(), {"--zoom", "0-1", "--bounds", "-20.5, -10, -5, 10"});
    CHECK(west.status == 0);
    CHECK(west.number("/total") == 3);
    CHECK(west.number("/downloaded") == 2);
    CHECK(west.number("/missing") == 1);

    server.stop();
    CHECK(fetch(server.url("/1/0/0.png")).out == "north-west");
    const Run again =
        run_on_terminal({"seed", server.url("/{z}/{x}/{y}.png"), "--cache", cache, "--zoom", "0"});
    CHECK(again.complained("Seeding  ["));
    CHECK(again.printed("1 already cached"));
}

TEST_CASE_METHOD(Online, "an interrupted seed keeps its tiles, and resumes") {
    // Once a fifth request has come, one of the four threads has stored a tile.
    std::atomic<int> requests = 0;
    ScriptedServer server{[&requests](const ScriptedRequest&) {
        return ++requests <= 4 ? http_reply(200, "tile")
                               : ScriptedReply{"", ScriptedReply::Then::fall_silent};
    }};
    BackgroundRun first{*this,
                        {"seed", server.url("/{z}/{x}/{y}.png"), "--cache", cache, "--zoom", "2", "--json"}};
    REQUIRE(eventually([&requests] { return requests > 4; }));
    const Run interrupted = first.stop(SIGINT);
    CHECK(interrupted.status == 1);
    CHECK(interrupted.complained("resume"));
    CHECK(interrupted.number("/downloaded") >= 1);

    server.always(http_reply(200, "tile"));
    const Run resumed = seed(server.url(), {"--zoom", "2", "--rate", "0"});
    CHECK(resumed.status == 0);
    CHECK(resumed.number("/cached") >= interrupted.number("/downloaded"));
    CHECK(resumed.number("/cached") + resumed.number("/downloaded") == 16);
}

#ifdef DATACACHE_HAS_DICOM
TEST_CASE_METHOD(Online, "real slices play from Orthanc as from a folder, and again with it stopped") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const fs::path slices = home / "slices";
    fs::create_directory(slices);
    fs::directory_iterator file{*data / "dicom" / "ct-chest-jpegls"};
    for (int copied = 0; copied < 4; ++copied, ++file) {
        fs::copy(file->path(), slices);
    }
    const auto play = [this](const std::string& what) {
        return run({"play", what, "--cache", cache, "--verify", "--json"});
    };
    const std::string crc_sum = run({"play", slices, "--cache", "", "--verify", "--json"}).json("/crc_sum");

    Orthanc pacs;
    const Orthanc::Stored stored = pacs.store_folder(slices);
    CHECK(play(pacs.url("/studies/1.2.3")).status == 1);
    const Run online = play(stored.study);
    CHECK(online.status == 0);
    CHECK(online.number("/frames") == 4);
    CHECK(online.number("/decoded") == 4);
    CHECK(online.json("/crc_sum") == crc_sum);

    pacs.stop();
    const Run offline = play(stored.series);
    CHECK(offline.status == 0);
    CHECK(offline.complained("offline"));
    CHECK(offline.number("/decoded") == 0);
    CHECK(offline.json("/crc_sum") == crc_sum);

    const Run listed = run({"ls", cache, "--json"});
    const auto text_at = [&listed](int item, const std::string& field) {
        const std::string json = listed.json("/items/" + std::to_string(item) + '/' + field);
        REQUIRE_FALSE(json.empty());
        return json.substr(1, json.size() - 2);
    };
    int frame = 0;
    while (text_at(frame, "type") != "uint16[]") {
        ++frame;
    }
    CHECK(run({"rm", cache, text_at(frame, "group"), text_at(frame, "item")}).status == 0);
    const Run lacking = play(stored.study);
    CHECK(lacking.status == 1);
    CHECK(lacking.complained("not cached"));
    CHECK(lacking.number("/frames") == 3);
}
#endif

}  // namespace
}  // namespace datacache::testing
