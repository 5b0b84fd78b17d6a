// What counts as an outage, with nginx as the gateway.

#include <atomic>

#include <datacache/assets.hpp>

#include "tests/remote/read_through/servers/gateway.hpp"
#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

using Fault = Gateway::Fault;

/// "a" and "b" are cached and have expired, and the server has new ones.
struct BehindGateway {
    BehindGateway() {
        for (const std::string key : {"a", "b"}) {
            server.publish("/" + key, "old");
            REQUIRE(body_of(station->get(key)) == "old");
            server.publish("/" + key, "new");
        }
        station.clock->advance(1h);
    }

    Nginx server;
    Gateway gateway{server.url()};
    HttpStation station{gateway.url(), {.stall_timeout = never, .max_retries = 0}};
};

TEST_CASE_METHOD(BehindGateway,
                 "behind a failing gateway, what is cached is stale and the rest is an error") {
    const auto [fault, status] =
        GENERATE(std::pair{Fault::refused, "HTTP 502"}, std::pair{Fault::busy, "HTTP 503"},
                 std::pair{Fault::late, "HTTP 504"});
    gateway.fail(fault);
    const Fetched kept = station->get("a");
    CHECK((body_of(kept) == "old" && kept.stale && kept.offline));
    CHECK_FALSE(station->is_online());
    CHECK_ERROR(remote_error, station->get("c"));
    CHECK(has(message_of([&] { return station->get("c"); }), status));

    gateway.mend();
    REQUIRE(station->wait_until_online(never));
    CHECK(body_of(station->get("a")) == "new");
}

TEST_CASE_METHOD(BehindGateway, "behind a failing gateway, only what is not cached is asked for") {
    station.rules.reconnect_delay = never;
    station.restart();
    gateway.fail(Fault::refused);
    CHECK(station->get("a").stale);
    static_cast<void>(gateway.take_requests());
    CHECK(station->get("b").stale);
    CHECK(gateway.take_requests().empty());

    gateway.mend();
    CHECK_FALSE(station->get("c"));
    CHECK(station->is_online());
}

TEST_CASE_METHOD(BehindGateway, "an item that fails on a server that answers fails alone") {
    station.rules.reconnect_delay = never;
    station.restart();
    gateway.fail(GENERATE(Fault::late, Fault::dropped), "/a");
    CHECK(station->get("a").stale);
    CHECK(station->is_online());
    CHECK(body_of(station->get("b")) == "new");
}

TEST_CASE_METHOD(BehindGateway, "an asset is served when the gateway of its repository fails") {
    ReadThrough assets{*station.cache,
                       asset_source({.modules = {{"m", {gateway.url()}}}}, {.max_retries = 0})};
    REQUIRE(assets.get("wlm://m/a"));
    gateway.fail(Fault::refused);
    for (int read = 0; read < 2; ++read) {
        CHECK(assets.get("wlm://m/a", {.expiry = 0s}).stale);
        CHECK_ERROR(remote_error, assets.get("wlm://m/b"));
    }
}

TEST_CASE_METHOD(BehindGateway, "a read with a time-out falls back on the cache, and starts no outage") {
    gateway.fail(Fault::silent);
    const std::chrono::milliseconds timeout = GENERATE(0ms, 20ms);
    const Fetched kept = station->get("a", {.timeout = timeout});
    CHECK((body_of(kept) == "old" && kept.stale && has(kept.offline_cause, "in time")));
    const Fetched absent = station->get("c", {.timeout = timeout});
    CHECK((!absent && absent.offline && station->is_online()));

    gateway.mend();
    CHECK(body_of(station->get("a", {.timeout = 1h})) == "new");
}

TEST_CASE("an item that times out fails alone") {
    ScriptedServer server{[](const ScriptedRequest& request) {
        return request.target == "/slow" ? ScriptedReply{"", ScriptedReply::Then::fall_silent}
                                         : http_reply(200, "quick");
    }};
    Station station;
    ReadThrough through{
        *station.cache, http_source(server.url(), {.stall_timeout = 1s}), {.reconnect_delay = never}};
    CHECK(through.get("slow").offline);
    CHECK(body_of(through.get("quick")) == "quick");
}

TEST_CASE("a gateway's passing failure is tried again, and a lasting one only for the first request") {
    const int status = GENERATE(502, 504);
    std::atomic<int> asked{0};
    ScriptedServer server{
        [&](const ScriptedRequest&) { return http_reply(++asked == 2 ? 200 : status, "body"); }};
    HttpStation station{server.url(), {.max_retries = 2, .max_retry_after = 1ms}};
    CHECK(body_of(station->get("a")) == "body");

    CHECK_ERROR(remote_error, station->get("b"));
    CHECK(asked == 5);
    CHECK_ERROR(remote_error, station->get("c"));
    CHECK(asked == 6);
}

TEST_CASE("a cached item does not wait for a long Retry-After") {
    ScriptedServer server{replying(http_reply(200, "old"))};
    HttpStation station{server.url()};
    REQUIRE(station->get("a"));
    server.always(http_reply(503, "", "Retry-After: 2\r\n"));
    CHECK(station->get("a", {.expiry = 0s}).stale);
    CHECK(server.requests().size() == 2);
}

TEST_CASE_METHOD(BehindGateway, "a read-only cache passes on a changed item, and keeps what it has") {
    station.options.read_only = true;
    station.restart();
    CHECK(body_of(station->get("a")) == "new");
    std::filesystem::remove(server.file("/b"));
    CHECK_FALSE(station->get("b"));
    CHECK(body_of(station->get("a", {.expiry = never})) == "old");
}

}  // namespace
}  // namespace datacache::testing
