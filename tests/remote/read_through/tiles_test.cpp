#include <datacache/tiles.hpp>

#include <atomic>
#include <cmath>
#include <set>
#include <tuple>

#include "remote/src/read_through/tiles/grid.hpp"
#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

constexpr TileArea three_zooms{.max_zoom = 2};  // 1 + 4 + 16 tiles.

/// Every tile's body is its path, but column 3 of zoom 2 is missing.
struct TileStation : Station {
    Nginx server{"location /2/3/ { return 404; } location / { return 200 $uri; }"};
    TileLayer layer{.url_template = server.url("/{z}/{x}/{y}.png")};
};

TEST_CASE_METHOD(TileStation,
                 "a tile is fetched by its template, and one outside the layer is not asked for") {
    layer.url_template = server.url("/{z}/{x}/{-y}.png");
    layer.max_zoom = 5;
    layer.bounds = {0, 0, 180, 90};
    Tiles tiles{*cache, layer};

    CHECK(body_of(tiles.get({3, 5, 1})) == "/3/5/6.png");
    for (const Tile tile : {Tile{3, 3, 1}, Tile{3, 5, 4}, Tile{3, 8, 1}, Tile{6, 40, 1}, Tile{99, 0, 0}}) {
        CHECK_FALSE(tiles.get(tile));
    }
    CHECK(server.take_requests().size() == 1);
}

TEST_CASE("an area's tiles are counted exactly") {
    const auto tiles_of = [](const TileArea& area) {
        return remote::TileSet{area, {.max_zoom = max_tile_zoom}};
    };
    CHECK(tiles_of(three_zooms).size() == 21);
    CHECK(tiles_of({.max_zoom = 30}).size() == ((std::uint64_t{1} << 62) - 1) / 3);
    CHECK(tiles_of({{0, 0, 90, 60}, 2, 2}).size() == 1);
    CHECK(tiles_of({{170, -10, -170, 10}, 0, 3}).size() == 1 + 4 + 4 + 4);
    CHECK(tiles_of({{10, -90, 5, 90}, 0, 1}).size() == 1 + 4);

    // The Brandenburg Gate, as OpenStreetMap numbers it.
    const remote::TileSet point = tiles_of({{13.37771, 52.51628, 13.37771, 52.51628}, 17, 17});
    CHECK((point.size() == 1 && point.at(0) == Tile{17, 70406, 42987}));
}

TEST_CASE("a tile set holds, once each, just the tiles that both its areas touch") {
    std::mt19937 random{6};
    const auto random_area = [&random] {
        const auto degrees = [&random](unsigned most) {
            return static_cast<double>(random() % (2 * most + 1)) - most;
        };
        const double one = degrees(90);
        const double other = degrees(90);
        return TileArea{{degrees(180), std::min(one, other), degrees(180), std::max(one, other)}, 0, 3};
    };
    for (int round = 0; round < 100; ++round) {
        const TileArea first = random_area();
        const TileArea second = random_area();
        const remote::TileSet set{first, second};

        std::multiset<std::tuple<unsigned, unsigned, unsigned>> listed;
        for (std::uint64_t i = 0; i < set.size(); ++i) {
            listed.emplace(set.at(i).z, set.at(i).x, set.at(i).y);
        }
        decltype(listed) touched;
        for (unsigned code = 0; code < 4 * 8 * 8; ++code) {
            const Tile tile{code / 64, code / 8 % 8, code % 8};
            if (remote::touches(first, tile) && remote::touches(second, tile)) {
                touched.emplace(tile.z, tile.x, tile.y);
            }
        }
        REQUIRE((listed == touched));
    }
}

TEST_CASE_METHOD(TileStation,
                 "a seeded area works offline, with its layer's metadata and without its secrets") {
    layer = {"http://me:secret@" + layer.url_template.substr(7),
             "Streets",
             "\xC2\xA9 us",
             "png",
             0,
             12,
             {-180, -80, 180, 80}};
    std::vector<std::uint64_t> steps;
    const SeedProgress seeded = Tiles{*cache, layer}.seed(
        three_zooms, {.requests_per_second = 0,
                      .on_progress = [&](const SeedProgress& now) { steps.push_back(now.done()); }});
    CHECK((seeded.total == 21 && seeded.downloaded == 17 && seeded.missing == 4 && !seeded.error));
    CHECK(seeded.downloaded_bytes == 17 * std::string{"/0/0/0.png"}.size());
    CHECK((steps.size() == 21 && std::ranges::is_sorted(steps) && steps.back() == 21));
    CHECK_FALSE(has(all_on_disk(), "secret"));

    server.stop();
    clock->advance(24h);
    restart();
    layer.url_template = server.url("/{z}/{x}/{y}.png");
    REQUIRE(seeded_layers(*cache) == std::vector{layer});
    const Fetched tile = Tiles{*cache, layer}.get({2, 1, 3});
    CHECK((body_of(tile) == "/2/1/3.png" && tile.stale));
    CHECK(body_of(ReadThrough{*cache, http_source()}.get(server.url("/1/0/1.png"))) == "/1/0/1.png");
}

TEST_CASE_METHOD(TileStation, "seeding can be stopped, and resumes where it was") {
    std::stop_source stop;
    const auto stop_at_five = [&stop](const SeedProgress& now) { now.done() == 5 && stop.request_stop(); };
    const SeedProgress first = Tiles{*cache, layer, {}, {.concurrency = 1}}.seed(
        three_zooms, {.requests_per_second = 0, .on_progress = stop_at_five, .stop = stop.get_token()});
    CHECK((first.downloaded == 5 && first.done() == 5 && !first.error));

    clock->advance(24h);
    restart();
    Tiles tiles{*cache, layer};
    const SeedProgress second = tiles.seed(three_zooms, {.requests_per_second = 0});
    CHECK((second.cached == 5 && second.downloaded == 12 && second.missing == 4));
    CHECK(server.take_requests().size() == 21);

    CHECK(tiles.seed({.max_zoom = 1}, {.requests_per_second = 0, .refresh = true}).downloaded == 5);
}

TEST_CASE_METHOD(TileStation, "seeding keeps to its rate, which cached tiles do not use up") {
    Tiles tiles{*cache, layer};
    const auto start = std::chrono::steady_clock::now();
    CHECK(tiles.seed(three_zooms, {.requests_per_second = 100}).done() == 21);
    CHECK(std::chrono::steady_clock::now() - start >= 200ms);
    CHECK(tiles.seed({.max_zoom = 1}, {.requests_per_second = 0.0001}).cached == 5);
}

TEST_CASE_METHOD(TileStation, "an absurd count or a bad area or template is refused before any request") {
    Tiles tiles{*cache, layer};
    CHECK(tiles.count({.max_zoom = 18}) == 91'625'968'981);
    CHECK(has(message_of([&] { return tiles.seed({.max_zoom = 18}); }), "91625968981 tiles"));
    CHECK_ERROR(too_large, tiles.seed(three_zooms, {.max_tiles = 20}));
    CHECK_ERROR(invalid_argument, tiles.seed(three_zooms, {.requests_per_second = -1}));
    for (const TileArea& area :
         {TileArea{.max_zoom = 31}, TileArea{.min_zoom = 2, .max_zoom = 1}, TileArea{{0, 10, 1, 5}},
          TileArea{{-181, 0, 1, 1}}, TileArea{{0, std::nan(""), 1, 1}}}) {
        CHECK_ERROR(invalid_argument, tiles.seed(area));
    }
    for (const char* const path : {"/{z}/{x}.png", "/{z}/{x}/{y}{r}.png", "/{z}/{x}/{y"}) {
        CHECK_ERROR(invalid_argument, Tiles(*cache, {server.url(path)}));
    }
    CHECK(server.take_requests().empty());
    CHECK(cache->groups().empty());
}

TEST_CASE("seeding goes on past a bad tile or a broken connection, and ends when all fail") {
    std::atomic<bool> has_broken{false};
    ScriptedServer server{[&](const ScriptedRequest& request) {
        if (request.target == "/0/0/0" && !has_broken.exchange(true)) {
            return ScriptedReply{"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", ScriptedReply::Then::close};
        }
        return http_reply(request.target == "/1/1/1" ? 500 : 200, "tile",
                          request.target == "/2/0/0" ? "Cache-Control: no-store\r\n" : "");
    }};
    Station station;
    Tiles tiles{*station.cache, {server.url("/{z}/{x}/{y}")}, {}, {.concurrency = 1, .reconnect_delay = 1ms}};

    const SeedProgress patchy = tiles.seed(three_zooms, {.requests_per_second = 0, .offline_timeout = never});
    CHECK((patchy.downloaded == 19 && patchy.failed == 2));
    CHECK(has(patchy.error.value().what(), "/1/1/1"));

    server.always(http_reply(403));
    const TileArea next_zoom{.min_zoom = 3, .max_zoom = 3};
    const SeedProgress forbidden = tiles.seed(next_zoom, {.requests_per_second = 0, .max_failures = 4});
    CHECK((forbidden.done() == 4 && forbidden.error.value().code() == ErrorCode::permission_denied));

    server.stop();
    const SeedProgress offline = tiles.seed(next_zoom, {.offline_timeout = 10ms});
    CHECK((offline.done() == 1 && offline.error.value().code() == ErrorCode::offline));
}

TEST_CASE_METHOD(TileStation, "what the progress callback throws ends the seeding") {
    const auto give_up = [](const SeedProgress&) { throw Error{ErrorCode::io_error, "no terminal"}; };
    CHECK_ERROR(io_error, Tiles(*cache, layer).seed({.max_zoom = 5}, {.on_progress = give_up}));
    CHECK(server.take_requests().size() <= ReadThroughOptions{}.concurrency);
}

TEST_CASE("TileJSON past the limits is refused") {
    const auto with_extra = [](const std::string& json) {
        return R"({"tiles": ["http://127.0.0.1/{z}/{x}/{y}"], "name": "\"[[", "extra": )" + json + "}";
    };
    CHECK(parse_tilejson(with_extra(std::string(63, '[') + std::string(63, ']'))).name == "\"[[");
    CHECK_ERROR(too_large, parse_tilejson(with_extra(std::string(64, '[') + std::string(64, ']'))));
    CHECK_ERROR(too_large, parse_tilejson(with_extra(std::string(8 << 20, ' ') + "1")));
}

TEST_CASE("a layer is read from TileJSON") {
    const TileLayer layer = parse_tilejson(
        "\xEF\xBB\xBF"
        R"({"tiles": ["http://localhost/{z}/{x}/{y}.pbf"], "scheme": "tms",
        "name": "Sea", "attribution": null, "minzoom": 2, "maxzoom": 9, "bounds": [-10, 35.5, 30, 60]})");
    CHECK(layer == TileLayer{"http://localhost/{z}/{x}/{-y}.pbf", "Sea", "", "", 2, 9, {-10, 35.5, 30, 60}});

    for (const char* const bad : {"", "[]", "{}", R"({"tiles": []})", R"({"tiles": ["x"], "maxzoom": -1})",
                                  R"({"tiles": ["x"], "bounds": [1, 2]})"}) {
        CHECK_ERROR(invalid_argument, parse_tilejson(bad));
    }
}

}  // namespace
}  // namespace datacache::testing
