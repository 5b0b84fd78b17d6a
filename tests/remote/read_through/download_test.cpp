// Bodies: broken ones, compressed ones, and ones that are larger than the budget.

#include <zlib.h>

#include <fstream>
#include <sstream>

#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

std::string deflated(const std::string& text) {
    uLongf size = compressBound(text.size());
    std::string packed(size, '\0');
    REQUIRE(compress2(reinterpret_cast<Bytef*>(packed.data()), &size,
                      reinterpret_cast<const Bytef*>(text.data()), text.size(), 1) == Z_OK);
    return packed.substr(0, size);
}

std::string chunk(const std::string& text) {
    std::ostringstream chunked;
    chunked << std::hex << text.size() << "\r\n" << text << "\r\n";
    return chunked.str();
}

/// Flips a byte near the end of the largest file.
void damage_largest_file(const fs::path& folder) {
    fs::path largest;
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator{folder}) {
        if (entry.is_regular_file() && (largest.empty() || entry.file_size() > fs::file_size(largest))) {
            largest = entry;
        }
    }
    std::fstream file{largest, std::ios::in | std::ios::out | std::ios::binary};
    REQUIRE(file.seekp(static_cast<std::streamoff>(fs::file_size(largest) / 4 * 3)).put('\xFF'));
}

TEST_CASE("half a download is never stored, and the old copy survives") {
    const std::string half = noise(GENERATE(100U, 1U << 20));
    const std::string packed = deflated(half + half);
    const std::string ok = "HTTP/1.1 200 OK\r\n";
    const Lines broken_replies{
        "",
        ok + "ETag: \"cut in the head",
        ok + "ETag: x\r\n",
        ok + "Content-Length: " + std::to_string(2 * half.size()) + "\r\n\r\n" + half,
        ok + "Transfer-Encoding: chunked\r\n\r\n" + chunk(half),
        ok + "Transfer-Encoding: chunked\r\n\r\n" + chunk(half + half).substr(0, half.size()),
        ok + "Content-Encoding: deflate\r\n\r\n" + packed.substr(0, packed.size() / 2),
        http_reply(200, packed.substr(0, packed.size() - 1), "Content-Encoding: deflate\r\n").bytes,
    };

    ScriptedServer server{replying(http_reply(200, "old"))};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    CHECK(station->get("cached"));
    for (const std::string& reply : broken_replies) {
        CAPTURE(reply.substr(0, 70));
        server.always({reply, ScriptedReply::Then::close});

        REQUIRE(station->wait_until_online(never));
        const Fetched cached = station->get("cached");
        CHECK((body_of(cached) == "old" && cached.stale));
        REQUIRE(station->wait_until_online(never));
        const Fetched absent = station->get("absent");
        CHECK((!absent && absent.offline));
    }

    station.restart();
    CHECK(station.cache->items(server.url()) == std::vector{station->id_of("cached")});
    CHECK_FALSE(has(station.all_on_disk(), half.substr(0, 50)));
}

TEST_CASE("a body is whole whether it has a length, is chunked, or ends with its connection") {
    const std::string body = noise(GENERATE(0U, 70'000U, 1'500'000U));
    ScriptedServer server{{}};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    const std::string chunks = body.empty() ? "" : chunk(body.substr(0, 5)) + chunk(body.substr(5));
    for (const std::string& reply :
         {http_reply(200, body).bytes, "HTTP/1.0 200 OK\r\n\r\n" + body,
          "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks + "0\r\nTrailer: x\r\n\r\n",
          http_reply(200, deflated(body) + deflated(""), "Content-Encoding: deflate\r\n").bytes}) {
        CAPTURE(reply.substr(0, 50));
        server.always({reply, ScriptedReply::Then::close});
        const Fetched fetched = station->get("a");
        CHECK((body_of(fetched) == body && fetched.downloaded));
    }
}

TEST_CASE("a compressed body is stored decompressed, and the size limit applies to that") {
    Nginx server{"gzip on; gzip_types text/plain;"};
    const std::string fits = noise(300'000);
    server.publish("/fits.txt", fits);
    server.publish("/bomb.txt", std::string(300'001, 'x'));
    HttpStation station{server.url(), {}, {.max_item_bytes = fits.size()}};

    const Fetched fetched = station->get("fits.txt");
    CHECK((body_of(fetched) == fits));
    CHECK(fetched.description.etag.starts_with("W/"));  // nginx's mark of having compressed it.
    CHECK_FALSE(station->get("fits.txt", {.refresh = true}).downloaded);

    CHECK_ERROR(too_large, station->get("bomb.txt"));
    CHECK_ERROR(too_large, station->put("upload", bytes_of(fits + "x")));
    CHECK_FALSE(fs::exists(server.file("/upload")));
    CHECK(station.cache->items(server.url()).size() == 1);
}

TEST_CASE("a body that is stated too large, is damaged, or has an unknown encoding is refused") {
    ScriptedServer server{replying(
        {"HTTP/1.1 200 OK\r\nContent-Length: 5000000000\r\n\r\n", ScriptedReply::Then::fall_silent})};
    HttpStation station{server.url(), {.stall_timeout = never}};
    CHECK_ERROR(too_large, station->get("a"));

    server.always(http_reply(200, "not gzip at all", "Content-Encoding: gzip\r\n"));
    CHECK_ERROR(damaged, station->get("a"));
    server.always(http_reply(200, "unreadable", "Content-Encoding: br\r\n"));
    CHECK_ERROR(unsupported, station->get("a"));
    CHECK(station.cache->groups().empty());
}

TEST_CASE("an item larger than the budget streams into the cache, and out to a consumer or a file") {
    const std::string large = noise(20 << 20);
    Nginx server;
    server.publish("/large", large);
    HttpStation station{server.url()};
    station.options.memory_limit = 2 << 20;
    station.restart();

    CHECK((copy_of(*station.through, "large") == large));
    CHECK(station.cache->stats().peak_memory_bytes <= station.options.memory_limit);
    CHECK_ERROR(out_of_memory, station->get("large"));
    station.clock->advance(1h);
    CHECK(station->ensure("large").size_bytes == large.size());
    CHECK(server.take_requests() == Lines{"GET /large 200", "GET /large 304"});

    server.stop();
    station.restart();
    const fs::path file = station.folder.path() / "saved";
    const Fetched saved = station->save("large", file);
    CHECK((saved && !saved.stale));
    CHECK((read_whole_file(file) == large));
}

TEST_CASE("with no disk, an item must fit in the budget") {
    Nginx server;
    server.publish("/fits", noise(1 << 20));
    server.publish("/large", noise(5 << 20));
    ReadThrough through{{.memory_limit = 4 << 20}, http_source(server.url())};

    CHECK((body_of(through.get("fits")) == noise(1 << 20)));
    CHECK_ERROR(out_of_memory, through.ensure("large"));
    CHECK_FALSE(through.get("fits").downloaded);
}

TEST_CASE("a damaged record is fetched again, even halfway through a copy") {
    const std::string body = noise(3 << 20);
    Nginx server;
    server.publish("/a", body);
    HttpStation station{server.url()};
    const auto damage = [&] {
        REQUIRE(station->ensure("a"));
        station.restart();
        damage_largest_file(station.options.directory);
    };

    damage();
    CHECK((body_of(station->get("a")) == body));
    damage();
    CHECK((copy_of(*station.through, "a") == body));
    CHECK(server.take_requests() == Lines(3, "GET /a 200"));

    // The half that has been passed on must never be joined to another version's.
    damage();
    server.publish("/a", noise(body.size(), 2));
    CHECK_ERROR(damaged, copy_of(*station.through, "a"));
    CHECK((copy_of(*station.through, "a") == noise(body.size(), 2)));
}

TEST_CASE("saving replaces a file only with the whole item") {
    ScriptedServer server{replying(http_reply(404))};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    const TempDirectory folder;
    const fs::path file = folder.path() / "file";
    write_whole_file(file, "mine");
    fs::permissions(file, fs::perms::owner_all);
    fs::create_symlink(file, folder.path() / "link");

    CHECK_FALSE(station->save("a", file));
    server.always(http_reply(200, "theirs"));
    CHECK_ERROR(damaged, station->save("a", file, {.checksum = std::string(64, '0')}));
    CHECK_ERROR(io_error, station->save("a", folder.path() / "no" / "such"));
    CHECK_ERROR(io_error, station->save("a", folder.path()));
    CHECK(read_whole_file(file) == "mine");

    CHECK(station->save("a", folder.path() / "link"));
    CHECK(read_whole_file(file) == "theirs");
    CHECK(fs::status(file).permissions() == fs::perms::owner_all);
    server.always(http_reply(200));
    CHECK(station->save("a", file));
    CHECK(fs::file_size(file) == 0);
    CHECK(std::distance(fs::directory_iterator{folder.path()}, {}) == 2);
}

}  // namespace
}  // namespace datacache::testing
