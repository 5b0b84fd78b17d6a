// What HTTP adds to the rules: caching headers, retries, redirects, certificates and secrets.

#include <atomic>
#include <csignal>
#include <future>

#include "remote/src/read_through/http/connection.hpp"
#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

ScriptedReply redirect_to(const std::string& location, int status = 302) {
    return http_reply(status, "moved", "Location: " + location + "\r\n");
}

TEST_CASE("either an ETag or a date is enough to revalidate") {
    Nginx server{GENERATE("etag off;", "if_modified_since off; add_header Last-Modified '';")};
    server.publish("/a", "one");
    HttpStation station{server.url(), {}, {.expiry = 0s}};

    CHECK(station->get("a").downloaded);
    CHECK(body_of(station->get("a")) == "one");
    server.publish("/a", "two");
    CHECK(body_of(station->get("a")) == "two");
    CHECK(server.take_requests() == Lines{"GET /a 200", "GET /a 304", "GET /a 200"});
}

TEST_CASE("max-age is the expiry, unless the caller sets one") {
    Nginx server{"add_header Cache-Control 'public, max-age=60';"};
    server.publish("/a", "one");
    HttpStation station{server.url()};
    CHECK(station->get("a"));

    station.clock->advance(59s);
    CHECK(station->get("a"));
    station.clock->advance(1s);
    CHECK(station->get("a", {.expiry = 1h}));
    CHECK(server.take_requests().size() == 1);
    CHECK(station->get("a"));
    CHECK(server.take_requests() == Lines{"GET /a 304"});
}

TEST_CASE("the caching headers give an item's lifetime") {
    const std::string date = "Date: Mon, 01 Jan 2024 00:00:00 GMT\r\n";
    const std::vector<std::pair<std::string, std::optional<std::chrono::milliseconds>>> lifetimes{
        {"Cache-Control: private\r\n", std::nullopt},
        {"cache-control: s-maxage=5, MAX-AGE=\"70\"\r\n", 70s},
        {"Cache-Control: max-age=70\r\nCache-Control: no-cache\r\n", 0s},
        {"Cache-Control: max-age=70\r\nAge: 30\r\n", 40s},
        {"Cache-Control: max-age=70\r\nAge: 100\r\n", 0s},
        {"Cache-Control: max-age=soon\r\n", 0s},
        {"Cache-Control: max-age=99999999999999999999\r\n", 2'147'483'647s},
        {date + "Expires: Mon, 01 Jan 2024 00:02:00 GMT\r\n", 120s},
        {date + "Expires: 0\r\n", 0s},
    };
    ScriptedServer server{{}};
    HttpStation station{server.url()};
    for (const auto& [headers, lifetime] : lifetimes) {
        CAPTURE(headers);
        server.always(http_reply(200, "body", headers));
        CHECK(station->get("a", {.refresh = true}).description.max_age == lifetime);
    }
}

TEST_CASE("a no-store item is handed over, is not kept, and ends the old copy") {
    const std::string secret = noise(GENERATE(100U, 12U << 20));
    ScriptedServer server{replying(http_reply(200, "old"))};
    HttpStation station{server.url()};
    CHECK(station->get("a"));

    server.always(http_reply(200, secret, "Cache-Control: no-store\r\n"));
    CHECK((copy_of(*station.through, "a", {.refresh = true}) == secret));
    if (secret.size() == 100) {
        CHECK(body_of(station->get("a")) == secret);
    }
    CHECK_FALSE(has(station.all_on_disk(), secret.substr(0, 50)));
    CHECK(station.cache->groups().empty());
}

TEST_CASE("429 and 503 are tried again after Retry-After") {
    const int status = GENERATE(429, 503);
    std::atomic<int> asked{0};
    ScriptedServer server{[&](const ScriptedRequest&) {
        return ++asked > 1 ? http_reply(200, "body")
                           : http_reply(status, "busy", status == 429 ? "Retry-After: 1\r\n" : "");
    }};
    HttpStation station{server.url()};

    const auto start = std::chrono::steady_clock::now();
    CHECK(body_of(station->get("a")) == "body");
    CHECK(std::chrono::steady_clock::now() - start >= (status == 429 ? 1000ms : 250ms));
    CHECK(asked == 2);
}

TEST_CASE("a server that stays busy, or asks for too long a wait, is an error") {
    ScriptedServer server{replying(http_reply(503, "busy", "Retry-After: 0\r\n"))};
    HttpStation station{server.url(), {.max_retries = 2}};
    CHECK_ERROR(remote_error, station->get("a"));
    CHECK(server.requests().size() == 3);

    server.always(http_reply(
        429, "", "Date: Mon, 01 Jan 2024 00:00:00 GMT\r\nRetry-After: Mon, 01 Jan 2024 01:00:00 GMT\r\n"));
    CHECK(has(message_of([&] { return station->get("a"); }), "429, and asks to be tried again in 3600 s"));
    CHECK(server.requests().size() == 4);
    CHECK(station->is_online());
}

TEST_CASE("a status that does not carry the item is an error, and stores nothing") {
    ScriptedServer server{{}};
    HttpStation station{server.url()};
    for (const int status : {202, 206, 300, 302, 304, 400, 500, 502}) {
        CAPTURE(status);
        server.always(http_reply(status, status == 304 ? "" : "not the item"));
        CHECK_ERROR(remote_error, station->get("a"));
    }
    CHECK(station.cache->groups().empty());

    server.always(http_reply(410));
    CHECK_FALSE(station->get("a"));
    server.always({"HTTP/1.1 103 Early Hints\r\nETag: x\r\n\r\n" + http_reply(200, "body").bytes});
    const Fetched hinted = station->get("a");
    CHECK((body_of(hinted) == "body" && hinted.description.etag.empty()));
}

TEST_CASE("redirects are followed up to a bound, and only to http or https") {
    ScriptedServer server{[](const ScriptedRequest& request) {
        const int left = std::stoi(request.target.substr(3));
        return left == 0 ? http_reply(200, "end")
                         : redirect_to(std::to_string(left - 1), left % 2 == 0 ? 308 : 301);
    }};
    HttpStation station{server.url(), {.max_redirects = 3}};
    CHECK(body_of(station->get("d/3")) == "end");
    CHECK(has(message_of([&] { return station->get("d/4"); }), "more than 3 redirects"));

    write_whole_file(station.folder.path() / "private", "private");
    for (const std::string& location :
         {"file://" + (station.folder.path() / "private").string(), "ftp" + server.url("/a").substr(4)}) {
        server.always(redirect_to(location));
        CHECK_ERROR(remote_error, station->get("elsewhere"));
    }

    server.always(redirect_to("/d/0"));
    CHECK_ERROR(remote_error, station->put("a", bytes_of("lost if the redirect made this a GET")));
}

TEST_CASE("validators do not follow a redirect to another item") {
    std::atomic<int> latest{1};
    ScriptedServer server{[&](const ScriptedRequest& request) {
        if (request.target == "/latest") {
            return redirect_to("/v" + std::to_string(latest));
        }
        return request.header("if-none-match") == "same" ? http_reply(304)
                                                         : http_reply(200, request.target, "ETag: same\r\n");
    }};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    CHECK(body_of(station->get("latest")) == "/v1");
    CHECK_FALSE(station->get("latest").downloaded);
    latest = 2;
    CHECK(body_of(station->get("latest")) == "/v2");
}

TEST_CASE("credentials go to their own server, and to no other") {
    ScriptedServer other{replying(http_reply(200, "body"))};
    ScriptedServer home{[&](const ScriptedRequest& request) {
        return redirect_to(request.target.starts_with("/first") ? "/second" : other.url("/third"));
    }};
    const Credentials credentials{
        .token = "secret-token\n", .headers = {{"X-Key", "secret-key"}}, .query = "k=secret"};
    HttpStation station{home.url(), {.credentials = {credentials}}};
    CHECK(body_of(station->get("first")) == "body");
    CHECK(body_of(station->get(other.url("/direct"))) == "body");

    REQUIRE(home.requests().size() == 2);
    for (const ScriptedRequest& request : home.requests()) {
        CHECK(request.header("authorization") == "Bearer secret-token");
        CHECK(request.header("x-key") == "secret-key");
        CHECK(request.target.ends_with("?k=secret"));
    }
    REQUIRE(other.requests().size() == 2);
    for (const ScriptedRequest& request : other.requests()) {
        CHECK((request.header("authorization") + request.header("x-key")).empty());
        CHECK_FALSE(has(request.target, "secret"));
    }
    CHECK(has(station.all_on_disk(), "/first"));
    CHECK_FALSE(has(station.all_on_disk(), "secret"));
}

TEST_CASE("a URL's own secrets reach the server, and no id, record, message or other server") {
    ScriptedServer other{replying(http_reply(200, "body"))};
    ScriptedServer server{replying(redirect_to(other.url("/b")))};
    const std::string url = "http://me:secret%40@" + server.url("/a?v=1&access_token=secret").substr(7);
    HttpStation station{""};

    CHECK(body_of(station->get(url)) == "body");
    CHECK(server.requests().at(0).header("authorization") == "Basic bWU6c2VjcmV0QA==");
    CHECK(server.requests().at(0).target == "/a?v=1&access_token=secret");
    CHECK((other.requests().at(0).header("authorization").empty() && other.requests().at(0).target == "/b"));
    CHECK(station->id_of(url).item() == server.url("/a?v=1"));
    CHECK_FALSE(has(station.all_on_disk(), "secret"));

    server.always(http_reply(500));
    CHECK(message_of([&] { return station->get(url, {.refresh = true}); }) ==
          server.url("/a") + ": the server answered HTTP 500");
    server.stop();
    const std::string offline = message_of([&] { return station->remove(url); });
    CHECK((has(offline, server.url("/a")) && !has(offline, "secret")));

    for (const char* const bad : {"http://me:secret/x@127.0.0.1/", "ftp://me:secret@127.0.0.1/",
                                  "me:secret@127.0.0.1/a", "http://me:secret?@127.0.0.1/", "a?key=secret"}) {
        CAPTURE(bad);
        CHECK_ERROR(invalid_argument, station->id_of(bad));
        CHECK_FALSE(has(message_of([&] { return station->id_of(bad); }) + printable_url(bad), "secret"));
    }
}

TEST_CASE("a token or a header cannot carry a second header") {
    const std::string url = ReservedPort{}.url();
    CHECK_ERROR(invalid_argument, http_source(url, {.credentials = {{.token = "a\r\nX: b"}}}));
    CHECK_ERROR(invalid_argument, http_source(url, {.credentials = {{.headers = {{"X: a", "b"}}}}}));
    CHECK_ERROR(invalid_argument, http_source("", {.credentials = {{.token = "for no server"}}}));
    CHECK_ERROR(invalid_argument, HttpStation { url } -> put("a", {}, "text/plain\r\nX: b"));
}

TEST_CASE("a key stays text, below its base, and has one id however it is spelled") {
    Nginx server;
    HttpStation station{server.url("/base")};
    for (const std::string name : {"a b", "50%", "why?", "#1", "caf\xC3\xA9", "caf\xE9", "a:b@c", "[x]"}) {
        server.publish("/base/" + name, name);
        CHECK(body_of(station->get(name)) == name);
    }
    CHECK(body_of(station->get(server.url("/base/a b"), {.refresh = true})) == "a b");
    CHECK(station->id_of("/./a%20b") == station->id_of("HTTP" + server.url("/x/../base/a b#part").substr(4)));
    CHECK(station->id_of("http://LocalHost:80").item() == "http://localhost/");

    for (const char* const key : {"../a", "x/%2e%2E/../a", "..%2fa", "..\\a", "file:///a"}) {
        CHECK_ERROR(invalid_argument, station->get(key));
    }
    CHECK(station->query("caf").keys == Lines{server.url("/base/caf%C3%A9"), server.url("/base/caf%E9")});
}

TEST_CASE("a certificate is checked, and a bad one is an error, not an outage") {
    Nginx server{"", Nginx::Scheme::https};
    server.publish("/a", "one");

    // Loading the system's certificates counts as connecting, and is slow under a sanitizer.
    HttpStation doubting{server.url(), {.connect_timeout = never}};
    CHECK_ERROR(remote_error, doubting->get("a"));
    CHECK(has(message_of([&] { return doubting->get("a"); }), "certificate"));
    CHECK(doubting->is_online());

    HttpStation trusting{server.url(), {.connect_timeout = never, .ca_file = server.certificate()}};
    CHECK(body_of(trusting->get("a")) == "one");

    // libcurl resolves this name by itself.
    const std::string by_another_name = "https://localhost" + server.url("/a").substr(17);
    CHECK_ERROR(remote_error, trusting->get(by_another_name));

    server.stop();
    CHECK(trusting->get("a", {.expiry = 0s}).stale);
}

TEST_CASE("a name that does not resolve is an outage") {
    CHECK(remote::error_code_of(CURLE_COULDNT_RESOLVE_HOST) == ErrorCode::offline);
    CHECK(remote::error_code_of(CURLE_COULDNT_RESOLVE_PROXY) == ErrorCode::offline);
}

TEST_CASE("a server that falls silent times out, and is offline") {
    const std::string sent = GENERATE("", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf");
    const HttpOptions http = GENERATE(HttpOptions{.stall_timeout = 50ms},
                                      HttpOptions{.stall_timeout = never, .request_timeout = 50ms});
    ScriptedServer server{replying({sent, ScriptedReply::Then::fall_silent})};
    HttpStation station{server.url(), http};

    const Fetched fetched = station->get("a");
    CHECK((!fetched && fetched.offline));
}

TEST_CASE("closing waits for no time-out and no Retry-After") {
    ScriptedServer server{replying(GENERATE(ScriptedReply{"", ScriptedReply::Then::fall_silent},
                                            http_reply(503, "", "Retry-After: 86400\r\n")))};
    HttpStation station{server.url(), {.stall_timeout = never, .max_retry_after = never}};

    RemotePrefetch prefetch = station->prefetch({"a"});
    auto reader =
        std::async(std::launch::async, [&] { return error_code_of([&] { return station->get("b"); }); });
    REQUIRE(eventually([&] { return !server.requests().empty(); }));
    station->close();
    CHECK(reader.get() == ErrorCode::closed);
    CHECK(prefetch.wait().skipped == 1);
}

TEST_CASE("prefetch reuses its connections") {
    ScriptedServer server{[](const ScriptedRequest& request) {
        return http_reply(request.target.ends_with('0') ? 404 : 200, request.target);
    }};
    HttpStation station{server.url(), {}, {.concurrency = 3}};
    Lines keys(60);
    std::ranges::generate(keys, [next = 0]() mutable { return std::to_string(next++); });

    const PrefetchResult result = station->prefetch(keys).wait();
    CHECK((result.read == 54 && result.missing == 6));
    CHECK(server.connections() <= 3);
    CHECK(body_of(station->get("59")) == "/59");
    CHECK(server.requests().size() == 60);
}

TEST_CASE("a proxy is used when it is set, and the environment's is not used for loopback") {
    ScriptedServer proxy{replying(http_reply(200, "proxied"))};
    ScriptedServer server{replying(http_reply(200, "direct"))};
    ::setenv("http_proxy", proxy.url().c_str(), 1);
    ::unsetenv("no_proxy");
    ::unsetenv("NO_PROXY");

    CHECK(body_of(HttpStation { server.url() } -> get("a")) == "direct");
    CHECK(body_of(HttpStation {
              server.url(), {
                  .proxy = proxy.url()
              }
          } -> get("a")) == "proxied");
    ::unsetenv("http_proxy");
}

TEST_CASE("signals are left as they were, and a closed connection raises none") {
    const auto disposition = [](int number) {
        struct sigaction action{};
        ::sigaction(number, nullptr, &action);
        return action.sa_handler;
    };
    REQUIRE(std::signal(SIGPIPE, SIG_DFL) != SIG_ERR);
    const auto alarm_before = disposition(SIGALRM);
    std::atomic<bool> unchanged_meanwhile{false};
    ScriptedServer server{[&](const ScriptedRequest&) {
        unchanged_meanwhile = disposition(SIGPIPE) == SIG_DFL && disposition(SIGALRM) == alarm_before;
        return http_reply(200);
    }};
    CHECK(HttpStation { server.url() } -> get("a"));
    CHECK(unchanged_meanwhile);

    // This one hangs up on an upload that is still being sent.
    Nginx secure{"location / { return 444; }", Nginx::Scheme::https};
    HttpStation station{secure.url(), {.connect_timeout = never, .ca_file = secure.certificate()}};
    CHECK_ERROR(offline, station->put("a", bytes_of(noise(16 << 20))));

    sigset_t blocked{};
    ::pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
    CHECK(sigismember(&blocked, SIGPIPE) == 0);
}

}  // namespace
}  // namespace datacache::testing
