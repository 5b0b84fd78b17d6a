// Content-Encoding, as servers really use it.

#include <datacache/assets.hpp>

#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

constexpr std::string_view gzipped_abc{
    "\x1F\x8B\x08\x00\x00\x00\x00\x00\x02\x03\x4B\x4C\x4A\x06\x00\xC2\x41\x24\x35\x03\x00\x00\x00", 23};
constexpr const char* sha1_of_gzipped_abc = "0356d1f2a3780e99e3a382c7fbcd5655cef8a75b";
constexpr const char* sha1_of_plain_abc = "a9993e364706816aba3e25717850c26c9cd0d89d";

TEST_CASE("an encoding that is no compression is ignored") {
    ScriptedServer server{{}};
    HttpStation station{server.url(), {}, {.expiry = 0s}};
    for (const std::string encoding : {"aws-chunked", "UTF-8", "identity, binary"}) {
        server.always(http_reply(200, "abc", "Content-Encoding: " + encoding + "\r\n"));
        CHECK(body_of(station->get("a")) == "abc");
    }
    for (const std::string encoding : {"gzip,aws-chunked", "aws-chunked, GZIP"}) {
        server.always(http_reply(200, gzipped_abc, "Content-Encoding: " + encoding + "\r\n"));
        CHECK(body_of(station->get("a")) == "abc");
    }
    for (const std::string encoding : {"zstd", "aws-chunked, br", "gzip, deflate"}) {
        server.always(http_reply(200, gzipped_abc, "Content-Encoding: " + encoding + "\r\n"));
        CHECK_ERROR(unsupported, station->get("a"));
    }
}

TEST_CASE("a file that is labelled as gzip-encoded is kept in the form that its checksum names") {
    Nginx server{"add_header Content-Encoding gzip;"};
    HttpStation station{server.url()};
    for (const std::string name : {"a.nii.gz", "a.nii"}) {
        CAPTURE(name);
        const bool is_archive = name.ends_with(".gz");
        server.publish("/" + name, gzipped_abc);

        CHECK(body_of(station->get(name, {.checksum = sha1_of_gzipped_abc})) == gzipped_abc);
        CHECK(server.take_requests().size() == (is_archive ? 1 : 2));
        CHECK(body_of(station->get(name, {.checksum = sha1_of_plain_abc})) == "abc");
        CHECK(server.take_requests().size() == (is_archive ? 2 : 1));
        CHECK(body_of(station->get(name)) == "abc");
        CHECK_ERROR(damaged, station->get(name, {.checksum = std::string(40, '0')}));
        static_cast<void>(server.take_requests());
    }

    ReadThrough assets{*station.cache, asset_source({.modules = {{"atlas", {server.url()}}}})};
    CHECK(body_of(assets.get("wlm://atlas/a.nii.gz", {.checksum = sha1_of_gzipped_abc})) == gzipped_abc);
}

TEST_CASE("a checksum vouches for a body that cannot be decoded") {
    const std::string encoding = GENERATE("br", "gzip");
    ScriptedServer server{replying(http_reply(200, "abc", "Content-Encoding: " + encoding + "\r\n"))};
    HttpStation station{server.url()};
    CHECK_ERROR(damaged, station->get("a", {.checksum = std::string(40, '0')}));
    CHECK(body_of(station->get("a", {.checksum = sha1_of_plain_abc})) == "abc");
}

}  // namespace
}  // namespace datacache::testing
