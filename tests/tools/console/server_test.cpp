#include <arpa/inet.h>
#include <sys/socket.h>

#include <csignal>
#include <cstdint>
#include <fstream>
#include <iomanip>
#include <optional>
#include <sstream>
#include <string>
#include <vector>

#include <datacache/console.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/console/client.hpp"
#include "tests/tools/console/fixture.hpp"

namespace datacache::testing {
namespace {

const std::vector<std::string> reading_paths{"/metrics", "/api/stats", "/api/settings",
                                             "/api/master-settings"};
const std::vector<std::string> posting_paths{"/api/groups", "/api/items",         "/api/picture",
                                             "/api/trim",   "/api/flush",         "/api/remove-group",
                                             "/api/set",    "/api/set-on-master", "/api/series"};

}  // namespace

TEST_CASE("each console has a token of its own, which its address carries") {
    DataCache cache{watched_options()};
    const Console first{cache};
    const Console second{cache};

    CHECK(first.token().size() == 32);
    CHECK(first.token() != second.token());
    CHECK(first.url() == "http://127.0.0.1:" + std::to_string(first.port()) + "/#token=" + first.token());
    CHECK(ask(first, "GET", "/metrics", {{"Authorization", "Bearer " + second.token()}}).status == 401);
}

TEST_CASE("a fixed token is used, unless it is short or would not survive a URL") {
    DataCache cache{watched_options()};
    const Console console{cache, {.token = "Sixteen-letters_"}};
    CHECK(ask(console, "GET", "/metrics", {{"Authorization", "bearer Sixteen-letters_"}}).status == 200);

    CHECK_ERROR(invalid_argument, Console(cache, {.token = "fifteen-letters"}).port());
    CHECK_ERROR(invalid_argument, Console(cache, {.token = "has a space and is long"}).port());
}

TEST_CASE("no call works without the token") {
    DataCache cache{watched_options()};
    add_ramp(cache, {"study", "slice"});
    const Console console{cache};
    const std::string right = "Bearer " + console.token();

    for (const std::string& wrong : {std::string{}, console.token(), right + "a", right.substr(0, 38),
                                     right.substr(0, 38) + "-", "Bearer -" + console.token().substr(1)}) {
        for (const std::string& path : reading_paths) {
            CHECK(ask(console, "GET", path, {{"Authorization", wrong}}).status == 401);
        }
        for (const std::string& path : posting_paths) {
            CHECK(ask(console, "POST", path, {{"Authorization", wrong}}, R"({"group":"study"})").status ==
                  401);
        }
    }
    CHECK(cache.contains({"study", "slice"}));
}

TEST_CASE("the page's files need no token, and hold none") {
    DataCache cache{watched_options()};
    const Console console{cache};

    for (const auto& [path, type] : HeaderMap{{"/", "text/html; charset=utf-8"},
                                              {"/main.js", "text/javascript; charset=utf-8"},
                                              {"/style.css", "text/css; charset=utf-8"},
                                              {"/icon.svg", "image/svg+xml"}}) {
        HttpAnswer answer =
            ask(console, "GET", path, {{"Authorization", ""}, {"Accept-Encoding", "br, gzip"}});
        CHECK(answer.status == 200);
        CHECK(answer.headers["Content-Type"] == type);
        CHECK_FALSE(answer.headers.contains("Content-Encoding"));
        CHECK_FALSE(answer.says(console.token()));
    }
    CHECK(get(console, "/elsewhere.js").status == 404);
}

TEST_CASE("Host must name loopback, on any port") {
    DataCache cache{watched_options()};
    const Console console{cache};

    for (const char* const host : {"localhost", "LocalHost:9000", "127.0.0.1:1", "[::1]:9000"}) {
        CHECK(ask(console, "GET", "/api/stats", {{"Host", host}}).status == 200);
    }
    for (const char* const host : {"", "pacs.example", "localhost.example", "127.0.0.1.example:80",
                                   "127.0.0.10", "localhost:80@pacs.example"}) {
        CHECK(ask(console, "GET", "/api/stats", {{"Host", host}}).status == 403);
        CHECK(ask(console, "GET", "/", {{"Host", host}}).status == 403);
    }
}

TEST_CASE("a request from another page is refused, even with the token") {
    DataCache cache{watched_options()};
    add_ramp(cache, {"study", "slice"});
    const Console console{cache};
    const std::string port = std::to_string(console.port());
    const auto remove_from = [&](const std::string& origin) {
        return ask(console, "POST", "/api/remove-group", {{"Origin", origin}}, R"({"group":"study"})").status;
    };

    CHECK(remove_from("null") == 403);
    CHECK(remove_from("http://pacs.example:" + port) == 403);
    CHECK(remove_from("http://127.0.0.1:1") == 403);
    CHECK(remove_from("https://127.0.0.1:" + port) == 403);
    CHECK(cache.contains({"study", "slice"}));

    CHECK(remove_from("http://127.0.0.1:" + port) == 200);
    CHECK_FALSE(cache.contains({"study", "slice"}));
}

TEST_CASE("only a POST changes anything") {
    DataCache cache{watched_options()};
    add_ramp(cache, {"study", "slice"});
    const Console console{cache};

    for (const std::string& path : posting_paths) {
        for (const char* const method : {"GET", "HEAD", "PUT", "DELETE", "OPTIONS"}) {
            HttpAnswer answer = ask(console, method, path + "?group=study");
            CHECK(answer.status == 405);
            CHECK(answer.headers["Allow"] == "POST");
        }
    }
    CHECK(cache.stats().items == 1);
}

TEST_CASE("every answer forbids storing, framing and outside content") {
    DataCache cache{watched_options()};
    const Console console{cache};

    for (HttpAnswer answer : {get(console, "/"), get(console, "/api/stats"), get(console, "/nothing"),
                              ask(console, "GET", "/metrics", {{"Authorization", ""}})}) {
        const std::string policy = answer.headers["Content-Security-Policy"];
        CHECK(policy.starts_with("default-src 'none'; script-src 'self';"));
        CHECK(policy.find("frame-ancestors 'none'") != std::string::npos);
        CHECK(answer.headers["Cache-Control"] == "no-store");
        CHECK(answer.headers["X-Content-Type-Options"] == "nosniff");
        CHECK_FALSE(answer.headers.contains("Access-Control-Allow-Origin"));
    }
}

TEST_CASE("a body past the limit is refused") {
    DataCache cache{watched_options()};
    const Console console{cache};

    const HttpAnswer answer = post(console, "/api/groups", "{}" + std::string(300 << 10, ' '));
    CHECK(answer.status == 413);
    CHECK(answer.at("/error") == "too_large");

    const auto in_chunks = [&console](const std::string& chunks) {
        return ask(console, "POST", "/api/groups", {{"Content-Length", ""}, {"Transfer-Encoding", "chunked"}},
                   chunks + "\r\n0\r\n\r\n");
    };
    CHECK(in_chunks("2\r\n{}").status == 200);
    CHECK(in_chunks("50002\r\n{}" + std::string(0x50000, ' ')).status == 413);
    CHECK(
        post(console, "/api/groups", "{\"a\":" + std::string(100'000, '[') + std::string(100'000, ']') + "}")
            .status == 200);
}

TEST_CASE("the console listens on 127.0.0.1 alone") {
    DataCache cache{watched_options()};
    const Console console{cache};

    std::ostringstream listening;  // As the kernel lists it: the address, no peer, and the state.
    listening << std::hex << std::uppercase << std::setfill('0') << std::setw(8) << htonl(INADDR_LOOPBACK)
              << ':' << std::setw(4) << console.port() << " 00000000:0000 0A";

    // One reading can skip a line while other sockets come and go.
    CHECK(eventually([&] {
        std::ostringstream sockets;
        sockets << std::ifstream{"/proc/net/tcp"}.rdbuf();
        return sockets.str().find(listening.str()) != std::string::npos;
    }));
}

TEST_CASE("a port that is taken is an error, and is free again once its console is dropped") {
    DataCache cache{watched_options()};
    std::uint16_t port = 0;
    {
        const Console console{cache};
        port = console.port();
        CHECK(get(console, "/metrics").status == 200);

        const std::optional<Error> error = error_of([&] { return Console(cache, {.port = port}).port(); });
        REQUIRE(error);
        CHECK(error->what() ==
              "the console cannot listen on 127.0.0.1:" + std::to_string(port) + ": Address already in use");
    }
    const Console again{cache, {.port = port}};
    CHECK(get(again, "/metrics").status == 200);
}

TEST_CASE("a console that is dropped at once stops") {
    DataCache cache{watched_options()};
    for (int round = 0; round < 20; ++round) {
        CHECK(Console{cache}.port() != 0);
    }
}

TEST_CASE("SIGPIPE stays as the host had it, and a client that leaves does not raise it") {
    ChildProcess host{[] {
        static_cast<void>(std::signal(SIGPIPE, SIG_DFL));
        DataCache cache{watched_options()};
        const Console console{cache};

        const std::string request = "GET /style.css HTTP/1.1\r\nHost: localhost\r\n\r\n";
        for (int round = 0; round < 50; ++round) {
            ::send(connect_to_loopback(console.port()).get(), request.data(), request.size(), MSG_NOSIGNAL);
        }
        return get(console, "/metrics").status == 200 && std::signal(SIGPIPE, SIG_DFL) == SIG_DFL ? 0 : 1;
    }};
    CHECK(host.wait() == 0);
}

}  // namespace datacache::testing
