// What RFC 9111 asks of redirects, revalidation and stale items.

#include <array>
#include <atomic>
#include <ctime>

#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

std::string date_header(std::chrono::seconds ago) {
    const std::time_t time = std::time(nullptr) - ago.count();
    std::tm parts{};
    std::array<char, 64> text{};
    std::strftime(text.data(), text.size(), "Date: %a, %d %b %Y %T GMT\r\n", ::gmtime_r(&time, &parts));
    return text.data();
}

TEST_CASE("a no-store redirect is followed again at each read") {
    Nginx server{
        "location = /latest { add_header Cache-Control no-store;"
        "  if (-f $document_root/v2) { return 302 /v2; } return 302 /v1; }"
        "location /v { expires 1y; }"};
    server.publish("/v1", "one");
    HttpStation station{server.url()};
    CHECK(body_of(station->get("latest")) == "one");
    CHECK(body_of(station->get("latest")) == "one");
    CHECK(server.take_requests() ==
          Lines{"GET /latest 302", "GET /v1 200", "GET /latest 302", "GET /v1 304"});

    server.publish("/v2", "two");
    station.restart();
    CHECK(body_of(station->get("latest")) == "two");
}

TEST_CASE("an item is fresh no longer than any redirect that led to it") {
    struct Case {
        int status;
        std::string redirect;
        std::string target;
        std::optional<std::chrono::milliseconds> lifetime;
    };
    const std::string day = "Cache-Control: max-age=86400\r\n";
    const std::string minute = "Cache-Control: max-age=60\r\n";
    ScriptedServer server{{}};
    HttpStation station{server.url()};
    for (const Case& given : std::vector<Case>{{301, "", day, 24h},
                                               {308, minute, day, 60s},
                                               {302, day, minute, 60s},
                                               {302, day, day, 24h},
                                               {302, minute + "Age: 20\r\n", "", 40s},
                                               {301, day, "", std::nullopt},
                                               {302, "", "", std::nullopt},
                                               {307, "", day, 1h},
                                               {301, "Cache-Control: no-cache\r\n", day, 0s},
                                               {301, "Vary: *\r\n", day, 0s}}) {
        CAPTURE(given.status, given.redirect, given.target);
        server.set_script([given](const ScriptedRequest& request) {
            if (request.target == "/first") {
                return http_reply(given.status, "", given.redirect + "Location: /second\r\n");
            }
            return request.target == "/second" ? http_reply(301, "", "Location: /third\r\n")
                                               : http_reply(200, "body", given.target);
        });
        CHECK(station->get("first", {.refresh = true}).description.max_age == given.lifetime);
    }
}

TEST_CASE("validators do not go to a target that differs only in its query") {
    std::atomic<int> latest{1};
    ScriptedServer server{[&](const ScriptedRequest& request) {
        if (request.target == "/a" && latest > 0) {
            return http_reply(302, "", "Location: /a?secret=" + std::to_string(latest) + "\r\n");
        }
        return request.header("if-none-match") == "same"
                   ? http_reply(304)
                   : http_reply(200, std::to_string(latest), "ETag: same\r\n");
    }};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    for (const int version : {1, 2, 0, 1}) {
        latest = version;
        CHECK(body_of(station->get("a")) == std::to_string(version));
        station.restart();
        CHECK_FALSE(station->get("a").downloaded);
    }
    CHECK_FALSE(has(station.all_on_disk(), "secret"));

    server.set_script([](const ScriptedRequest& request) {
        return request.target == "/a" ? http_reply(302, "", "Location: /a?other\r\n") : http_reply(304);
    });
    CHECK_ERROR(remote_error, station->get("a"));
}

TEST_CASE("a 204 does not empty an item") {
    Nginx server{"if (!-f $request_filename) { return 204; }"};
    server.publish("/a", "one");
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    CHECK(station->get("a"));

    std::filesystem::remove(server.file("/a"));
    CHECK_ERROR(remote_error, station->get("a"));
    CHECK(body_of(station->get("a", {.expiry = never})) == "one");

    // This is how tile servers say that a tile is blank.
    CHECK(body_of(station->get("blank")).empty());
    CHECK(body_of(station->get("blank")).empty());
}

TEST_CASE("an item that varies on anything is revalidated at each read") {
    const std::string vary = GENERATE("*", "'Accept, *'");
    Nginx server{"expires 1d; add_header Vary " + vary + ";"};
    server.publish("/a", "one");
    HttpStation station{server.url()};
    CHECK((station->get("a") && station->get("a") && station->get("a")));
    CHECK(server.take_requests() == Lines{"GET /a 200", "GET /a 304", "GET /a 304"});
}

TEST_CASE("a 304 with no-store hands the item over, and ends the copy") {
    const std::string body = noise(GENERATE(100U, 3U << 20));
    Nginx server{"location / { if ($http_if_none_match) { add_header Cache-Control no-store; } }"};
    server.publish("/a", body);
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    CHECK(station->ensure("a"));
    station.restart();

    CHECK(((GENERATE(false, true) ? body_of(station->get("a")) : copy_of(*station.through, "a")) == body));
    CHECK(server.take_requests() == Lines{"GET /a 200", "GET /a 304"});
    station.restart();
    CHECK_FALSE(station.cache->contains(station->id_of("a")));
}

TEST_CASE(
    "must-revalidate keeps an expired item from being served offline, unless the caller sets an expiry") {
    Nginx server{"add_header Cache-Control 'max-age=60, must-revalidate';"};
    server.publish("/a", "one");
    HttpStation station{server.url()};
    CHECK(station->get("a"));
    server.stop();
    station.restart();
    CHECK(body_of(station->get("a", {.refresh = true})) == "one");

    station.clock->advance(60s);
    const Fetched withheld = station->get("a");
    CHECK((!withheld && withheld.offline && withheld.stale));
    const Fetched overruled = station->get("a", {.expiry = 0s});
    CHECK((body_of(overruled) == "one" && overruled.stale));

    server.start();
    REQUIRE(station->wait_until_online(never));
    const Fetched renewed = station->get("a");
    CHECK((body_of(renewed) == "one" && !renewed.downloaded));
}

TEST_CASE("a 304 changes only the directives that it repeats") {
    ScriptedServer server{
        replying(http_reply(200, "one", "ETag: x\r\nCache-Control: max-age=9, must-revalidate\r\n"))};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    CHECK(station->get("a"));

    server.always(http_reply(304));
    const Description kept = station->get("a").description;
    CHECK((kept.must_revalidate && kept.max_age == 9s));
    server.always(http_reply(304, "", "Cache-Control: max-age=5\r\n"));
    const Description changed = station->get("a").description;
    CHECK((!changed.must_revalidate && changed.max_age == 5s));
}

TEST_CASE("an old Date counts against max-age") {
    ScriptedServer server{{}};
    HttpStation station{server.url()};
    const auto lifetime = [&](const std::string& headers) {
        server.always(http_reply(200, "body", "Cache-Control: max-age=7200\r\n" + headers));
        return station->get("a", {.refresh = true}).description.max_age.value();
    };

    const std::chrono::milliseconds half_spent = lifetime(date_header(1h) + "Age: 5\r\n");
    CHECK((half_spent <= 1h && half_spent > 45min));
    CHECK(lifetime(date_header(3h)) == 0s);
    CHECK(lifetime(date_header(10min) + "Age: 7000\r\n") == 200s);
    CHECK(lifetime(date_header(-1h)) == 2h);
    CHECK(lifetime("Date: unknown\r\n") == 2h);
}

TEST_CASE("a server has one id however its address is spelled") {
    HttpStation station{""};
    CHECK(station->id_of("http://0x7F.1:0080/a/./b/../c").item() == "http://127.0.0.1/a/c");
    CHECK(station->id_of("https://[0:0:0:0:0:0:0:1]:443?q").item() == "https://[::1]/?q");
    for (const char* const bad :
         {"http://127.0.0.1:65536/", "http://[::1/", "http://local host/", "http://"}) {
        CAPTURE(bad);
        CHECK_ERROR(invalid_argument, station->id_of(bad));
    }
}

}  // namespace
}  // namespace datacache::testing
