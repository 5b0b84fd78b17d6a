// The table of rules in docs/remote.md, against nginx.

#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

/// "/a.txt" is on the server, and fresh in the cache for an hour.
struct CachedFile {
    CachedFile() {
        server.publish("/a.txt", "old");
        REQUIRE(body_of(station->get("a.txt")) == "old");
        REQUIRE(server.take_requests() == Lines{"GET /a.txt 200"});
    }

    Nginx server{"if (-f $request_filename.forbidden) { return 403; }"};
    HttpStation station{server.url()};
};

TEST_CASE("an absent item that the source has is fetched, described and cached") {
    Nginx server;
    server.publish("/a.txt", "one");
    HttpStation station{server.url()};

    const Fetched fetched = station->get("a.txt");
    CHECK(body_of(fetched) == "one");
    CHECK((fetched.downloaded && !fetched.stale && !fetched.offline));
    CHECK(fetched.size_bytes == 3);
    CHECK(fetched.description.content_type == "text/plain");
    CHECK(fetched.description.origin == server.url("/a.txt"));
    CHECK(fetched.description.modified == Clock::WallTime{1'700'000'001s});

    station.restart();
    const Fetched again = station->get(server.url("/a.txt"));
    CHECK(body_of(again) == "one");
    CHECK(again.description == fetched.description);
    CHECK_FALSE(again.downloaded);
    CHECK(server.take_requests() == Lines{"GET /a.txt 200"});
}

TEST_CASE("an absent item that the source lacks is not found, and is asked for again") {
    Nginx server;
    HttpStation station{server.url()};

    const Fetched fetched = station->get("a.txt");
    CHECK((!fetched && !fetched.offline));
    server.publish("/a.txt", "");
    CHECK(body_of(station->get("a.txt")).empty());
}

TEST_CASE_METHOD(CachedFile, "the source is not asked about a fresh item, unless the caller refreshes it") {
    server.publish("/a.txt", "new");
    station.clock->advance(1h - 1ms);
    CHECK(body_of(station->get("a.txt")) == "old");
    CHECK(server.take_requests().empty());
    CHECK(body_of(station->get("a.txt", {.refresh = true})) == "new");
}

TEST_CASE_METHOD(CachedFile, "an expired item that is not modified is fresh again, also after a restart") {
    if (GENERATE(false, true)) {
        station.restart();  // So that the record is renewed on disk, with nothing in memory.
    }
    station.clock->advance(1h);
    const Fetched fetched = station->ensure("a.txt");
    CHECK((fetched && !fetched.downloaded && !fetched.stale));

    station.restart();
    station.clock->advance(59min);
    CHECK(body_of(station->get("a.txt")) == "old");
    CHECK(server.take_requests() == Lines{"GET /a.txt 304"});
}

TEST_CASE_METHOD(CachedFile, "an expired item is replaced by a new one, and a pin keeps the old") {
    const Fetched before = station->get("a.txt");
    server.publish("/a.txt", "new");
    station.clock->advance(1h);
    CHECK(body_of(station->get("a.txt")) == "new");
    CHECK(body_of(before) == "old");

    station.restart();
    CHECK(body_of(station->get("a.txt")) == "new");
    CHECK(server.take_requests() == Lines{"GET /a.txt 200"});
}

TEST_CASE_METHOD(CachedFile, "an expired item that the source lacks is deleted") {
    std::filesystem::remove(server.file("/a.txt"));
    station.clock->advance(1h);
    CHECK_FALSE(station->get("a.txt"));

    station.restart();
    CHECK_FALSE(station.cache->contains(station->id_of("a.txt")));
}

TEST_CASE_METHOD(CachedFile,
                 "offline, a cached item is served, stale if expired, and an absent one is not found") {
    server.stop();
    const Fetched absent = station->get("b.txt");
    CHECK((!absent && absent.offline));
    CHECK_FALSE(station->is_online());

    for (const ReadOptions& options : {ReadOptions{}, ReadOptions{.refresh = true}}) {
        const Fetched fresh = station->get("a.txt", options);
        CHECK((body_of(fresh) == "old" && !fresh.stale));
    }

    station.clock->advance(1h);
    station.restart();
    const Fetched expired = station->get("a.txt");
    CHECK((body_of(expired) == "old" && expired.stale && expired.offline));

    server.publish("/a.txt", "new");
    server.start();
    REQUIRE(eventually([&] { return station->is_online(); }));
    CHECK(body_of(station->get("a.txt")) == "new");
}

TEST_CASE_METHOD(CachedFile, "any other failure is thrown, and the cached item is kept") {
    server.publish("/a.txt.forbidden", "");
    server.publish("/b.txt.forbidden", "");
    station.clock->advance(1h);

    CHECK_ERROR(permission_denied, station->get("b.txt"));
    CHECK(has(message_of([&] { return station->get("a.txt"); }), "403"));
    CHECK(station->is_online());

    std::filesystem::remove(server.file("/a.txt.forbidden"));
    CHECK_ERROR(damaged, station->get("a.txt", {.checksum = std::string(40, '0')}));
    CHECK(body_of(station->get("a.txt", {.expiry = never})) == "old");
}

TEST_CASE_METHOD(CachedFile, "freshness is judged by the expiry now in force, which may be zero or never") {
    station.clock->advance(10min);
    CHECK(station->get("a.txt", {.expiry = 11min}));
    CHECK(server.take_requests().empty());

    CHECK(station->get("a.txt", {.expiry = 9min}));
    CHECK(station->get("a.txt", {.expiry = 0s}));
    CHECK(server.take_requests() == Lines{"GET /a.txt 304", "GET /a.txt 304"});

    station.rules.expiry = never;
    station.clock->advance(std::chrono::years{30});
    station.restart();
    CHECK(station->get("a.txt"));
    CHECK(server.take_requests().empty());
}

TEST_CASE("an item fetched under a wrong clock is not fresh once the clock is corrected") {
    Nginx server;
    server.publish("/a.txt", "old");
    HttpStation station{server.url()};
    const Clock::WallTime right = station.clock->wall();
    const bool ahead = GENERATE(false, true);

    station.clock->set_wall(ahead ? right + std::chrono::years{10} : Clock::WallTime{});
    CHECK(station->get("a.txt").downloaded);
    CHECK_FALSE(station->get("a.txt").downloaded);

    server.publish("/a.txt", "new");
    station.clock->set_wall(right);
    station.restart();
    CHECK(body_of(station->get("a.txt")) == "new");
    CHECK(body_of(station->get("a.txt")) == "new");
    CHECK(server.take_requests().size() == 2);
}

TEST_CASE_METHOD(CachedFile, "a caller with a modification time is told that the item is not modified") {
    const Clock::WallTime modified = station->get("a.txt").description.modified.value();

    const Fetched same = station->get("a.txt", {.if_modified_since = modified});
    CHECK((same.status == Fetched::Status::not_modified && !same.item));
    CHECK(body_of(station->get("a.txt", {.if_modified_since = modified - 1s})) == "old");

    server.publish("/a.txt", "new");
    station.clock->advance(1h);
    CHECK(body_of(station->get("a.txt", {.if_modified_since = modified})) == "new");
}

TEST_CASE_METHOD(CachedFile, "writes and deletes go to the source, and then to the cache") {
    station->put("a.txt", bytes_of("new"), "text/plain");
    station->put("empty", {});
    CHECK(read_whole_file(server.file("/a.txt")) == "new");
    CHECK(body_of(station->get("a.txt")) == "new");
    CHECK(body_of(station->get("empty")).empty());

    CHECK(station->remove("a.txt"));
    CHECK_FALSE(station.cache->contains(station->id_of("a.txt")));
    CHECK_FALSE(station->remove("a.txt"));
    CHECK(server.take_requests() ==
          Lines{"PUT /a.txt 204", "PUT /empty 201", "DELETE /a.txt 204", "DELETE /a.txt 404"});
}

TEST_CASE_METHOD(CachedFile, "a write or delete that the source fails leaves the cache alone") {
    server.publish("/a.txt.forbidden", "");
    CHECK_ERROR(permission_denied, station->put("a.txt", bytes_of("new")));
    CHECK_ERROR(permission_denied, station->remove("a.txt"));

    server.stop();
    CHECK_ERROR(offline, station->put("a.txt", bytes_of("new")));
    CHECK_ERROR(offline, station->remove("a.txt"));
    CHECK(body_of(station->get("a.txt")) == "old");
}

TEST_CASE_METHOD(CachedFile, "one server being offline does not cut off another") {
    const ReservedPort nobody;
    CHECK(station->get(nobody.url("/a.txt")).offline);
    CHECK_FALSE(station->is_online());
    CHECK_FALSE(station->get("a.txt", {.refresh = true}).offline);
}

TEST_CASE_METHOD(CachedFile, "a read-only cache serves and revalidates what it has") {
    station.options.read_only = true;
    station.restart();
    station.clock->advance(1h);
    CHECK(body_of(station->get("a.txt")) == "old");

    server.publish("/b.txt", "new");
    CHECK_ERROR(read_only, station->get("b.txt"));
}

}  // namespace
}  // namespace datacache::testing
