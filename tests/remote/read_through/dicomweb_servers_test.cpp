// How DICOMweb servers differ. Orthanc and nginx are real. dcm4chee and Azure are scripted, after their
// source and their conformance statement.

#include <zlib.h>

#include "remote/src/read_through/record.hpp"
#include "tests/remote/read_through/dicomweb_support.hpp"
#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/support/cursor_play.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;
using Samples = std::vector<std::uint8_t>;

std::string four_bytes(std::size_t value) {
    return {static_cast<char>(value & 0xFFU), static_cast<char>(value >> 8U), '\0', '\0'};
}

/// Explicit VR, little-endian.
std::string element(unsigned group, unsigned number, const std::string& vr, std::string value) {
    value.resize(value.size() + value.size() % 2);
    const std::string length = four_bytes(value.size());
    return four_bytes(group).substr(0, 2) + four_bytes(number).substr(0, 2) + vr +
           (vr == "OW" || vr == "SQ" ? "\0\0"s + length : length.substr(0, 2)) + value;
}

std::string item_of(const std::string& bytes) {
    return "\xFE\xFF\0\xE0"s + four_bytes(bytes.size()) + bytes;
}

/// Of 2 x 2 pixels. `rest` is its last elements.
std::string file_of(const std::string& syntax, const std::string& photometric, const std::string& rest) {
    const std::string meta = element(2, 0x10, "UI", syntax);
    return std::string(128, '\0') + "DICM" + element(2, 0, "UL", four_bytes(meta.size())) + meta +
           element(0x28, 2, "US", photometric == "RGB" ? "\3" : "\1") + element(0x28, 4, "CS", photometric) +
           element(0x28, 0x10, "US", "\2") + element(0x28, 0x11, "US", "\2") +
           element(0x28, 0x100, "US", "\10") + rest;
}

ScriptedReply one_part(const std::string& content, const std::string& type = "application/octet-stream") {
    return http_reply(200, part(content, "Content-Type: " + type + "\r\n") + "--edge--",
                      "Content-Type: multipart/related; boundary=edge\r\n");
}

struct OtherPacs : ScriptedPacs {
    /// `stored` is for a request for the frame by a media type of images.
    void publish(const std::string& attributes, const ScriptedReply& frame, const ScriptedReply& file,
                 const ScriptedReply& stored = http_reply(406)) {
        server.set_script([=](const ScriptedRequest& request) {
            if (request.target.ends_with("/metadata")) {
                return http_reply(200, "[" + image("a", attributes) + "]");
            }
            return !has(request.target, "/frames/")          ? file
                   : has(request.header("accept"), "image/") ? stored
                                                             : frame;
        });
    }

    DicomwebFrame listed() { return pacs.list("studies/1/series/2").series.at(0).frames.at(0); }

    /// As release 0.1 did.
    void cache_as_before(const std::string& pixels, const dicom::FrameGeometry& geometry) {
        AnyOwned frame = cache->alloc_any(ElementType::uint8, pixels.size());
        std::ranges::copy(bytes_of(pixels), frame.bytes().begin());
        const remote::Record record{.description = {.metadata = dicom::to_metadata(geometry)}};
        cache->add_persistent_any(pacs.read_through().id_of(first_frame), std::move(frame),
                                  {.metadata = remote::encode_record(record)});
    }
};

/// It stores four red pixels in RLE, and decompresses them to planes.
struct Dcm4chee : OtherPacs {
    Dcm4chee() { publish(colour, one_part(planes), file, one_part(rle, "image/dicom-rle")); }

    const std::string colour =
        attribute("00280002", "3") + attribute("00280004", "\"RGB\"") + attribute("00280006", "0");
    const std::string red = "\xFF\0\0\xFF\0\0\xFF\0\0\xFF\0\0"s;
    const std::string planes = "\xFF\xFF\xFF\xFF"s + std::string(8, '\0');
    const std::string rle = four_bytes(3) + four_bytes(64) + four_bytes(66) + four_bytes(68) +
                            std::string(48, '\0') + "\xFD\xFF\xFD\0\xFD\0"s;
    const ScriptedReply file = one_part(file_of("1.2.840.10008.1.2.5", "RGB",
                                                "\xE0\x7F\x10\0OB\0\0\xFF\xFF\xFF\xFF"s + item_of("") +
                                                    item_of(rle) + "\xFE\xFF\xDD\xE0\0\0\0\0"s),
                                        "application/dicom");
};

TEST_CASE_METHOD(Dcm4chee, "colour that the server decompresses is fetched as it is stored") {
    SECTION("by its media type") {
        CHECK(body_of(pacs.get(listed())) == red);
        CHECK(server.requests().back().header("accept") ==
              R"(multipart/related; type="image/dicom-rle"; transfer-syntax=1.2.840.10008.1.2.5)");
    }
    SECTION("or else in its file") {
        publish(colour, one_part(planes), file, GENERATE(false, true) ? http_reply(406) : one_part(planes));
        CHECK(body_of(pacs.get(listed())) == red);
    }
    SECTION("unless only the server can decode it") {
        publish(colour, one_part(red), one_part(file_of("1.2.840.10008.1.2.4.110", "RGB", "")));
        CHECK(body_of(pacs.get(listed())) == red);
    }
    SECTION("and is never guessed at") {
        publish(colour + attribute("00280004", "\"YBR_FULL_422\""), one_part(red), http_reply(403));
        CHECK_ERROR(permission_denied, pacs.get(listed()));
    }
}

TEST_CASE_METHOD(Dcm4chee,
                 "colour that release 0.1 cached is fetched again, once, when the server is there") {
    cache_as_before(planes, {.rows = 2, .columns = 2, .samples = 3, .photometric = dicom::Photometric::rgb});
    const DicomwebFrame frame = listed();

    SECTION("by a read") {
        CHECK(body_of(pacs.get(frame)) == red);
    }
    SECTION("by a prefetch") {
        CHECK(pacs.prefetch({&frame, 1}).wait().read == 1);
    }
    SECTION("by a cursor") {
        Cursor cursor{*cache, pacs.frames_of({&frame, 1})};
        CHECK(remote::text_of(await_frame(cursor, 0).bytes()) == red);
    }
    SECTION("and is stale until then") {
        publish(colour, http_reply(403), file);
        CHECK(pacs.get(frame).stale);
        server.stop();
        const Fetched offline = pacs.get(frame);
        CHECK((body_of(offline) == planes && offline.stale));

        publish(colour, one_part(planes), file);
        server.start();
        REQUIRE(pacs.read_through().wait_until_online(never));
        CHECK(pacs.get(frame).downloaded);
    }
    const Fetched again = pacs.get(frame);
    CHECK((body_of(again) == red && !again.downloaded && !again.stale));
}

TEST_CASE_METHOD(OtherPacs, "a palette or table that the metadata leaves out comes from the whole file") {
    const std::string pixels = "\0\1\1\0"s;
    const auto file = [&](const std::string& photometric, const std::string& tables) {
        return one_part(
            file_of("1.2.840.10008.1.2.1", photometric, tables + element(0x7FE0, 0x10, "OW", pixels)),
            "application/dicom");
    };
    const std::string descriptor = "\2\0\0\0\20\0"s;

    SECTION("a palette") {
        const std::string attributes =
            attribute("00280004", "\"PALETTE COLOR\"") + attribute("00281101", "2, 0, 16");
        publish(attributes, one_part(pixels), http_reply(404));
        CHECK_ERROR(remote_error, pacs.get(listed()));

        if (GENERATE(false, true)) {
            cache_as_before(pixels, {.rows = 2, .columns = 2, .photometric = dicom::Photometric::palette});
        }
        publish(attributes, one_part(pixels),
                file("PALETTE COLOR ", element(0x28, 0x1101, "US", descriptor) +
                                           element(0x28, 0x1201, "OW", "\xFF\xFF\0\0"s) +
                                           element(0x28, 0x1202, "OW", "\0\0\0\0"s) +
                                           element(0x28, 0x1203, "OW", "\0\0\xFF\xFF"s)));
        const DicomwebFrame frame = listed();
        CHECK(dicom::draw(pacs.get(frame).item).samples ==
              Samples{255, 0, 0, 0, 0, 255, 0, 0, 255, 255, 0, 0});
        CHECK(pacs.geometry(frame).display.palette.values == 2);
    }
    SECTION("a modality table") {
        const std::string attributes =
            R"("00283000": {"vr": "SQ", "Value": [{"00283002": {"Value": [2, 0, 16]}}]}, )";
        publish(attributes, one_part(pixels),
                file("MONOCHROME2 ", element(0x28, 0x3000, "SQ",
                                             item_of(element(0x28, 0x3002, "US", descriptor) +
                                                     element(0x28, 0x3006, "OW", "\5\0\7\0"s)))));
        CHECK(dicom::modality_values(pacs.get(listed()).item) == std::vector<double>{5, 7, 7, 5});

        publish(attributes, one_part(pixels), http_reply(404));
        const Fetched unknown = refetch();
        CHECK((body_of(unknown) == pixels && !dicom::modality_values(unknown.item)));
    }
}

TEST_CASE_METHOD(OtherPacs, "NUL padding changes no frame, and one that release 0.1 misread is corrected") {
    const bool was_cached = GENERATE(false, true);
    if (was_cached) {
        cache_as_before("WXYZ", {.rows = 2, .columns = 2});
    }
    publish(attribute("00080018", R"("a\u0000")") + attribute("00280004", R"("MONOCHROME1\u0000")") +
                attribute("00281052", R"("-1024\u0000")") + attribute("00281053", R"("2\u0000")"),
            one_part("WXYZ"), http_reply(404));

    const Fetched fetched = pacs.get(listed());
    const dicom::FrameGeometry geometry = dicom::parse_metadata(fetched.item.metadata()).value();
    CHECK(geometry.photometric == dicom::Photometric::monochrome1);
    CHECK(dicom::modality_value(geometry, 12) == -1000.0);
    CHECK(fetched.downloaded != was_cached);
}

TEST_CASE_METHOD(OtherPacs, "metadata with status 206 is listed, and said to be incomplete") {
    server.always(http_reply(206, "[" + image("a") + "]"));
    const DicomwebCatalog catalog = pacs.list("studies/1/series/2");
    CHECK(frames_in(catalog) == 1);
    CHECK(has(catalog.failures.at(0).cause, "206"));

    // A range of bytes is another matter.
    server.always(http_reply(206, "[]", "Content-Range: bytes 0-1/9\r\n"));
    CHECK_ERROR(remote_error, pacs.list("studies/1/series/2"));
    server.stop();
    CHECK(pacs.list("studies/1/series/2").failures.size() == 1);
}

std::string zlib_stream(const std::string& text) {
    std::string packed(compressBound(text.size()), '\0');
    uLongf size = packed.size();
    compress(reinterpret_cast<Bytef*>(packed.data()), &size, reinterpret_cast<const Bytef*>(text.data()),
             text.size());
    return packed.substr(0, size);
}

TEST_CASE("a study that nginx serves from static files is read, and its cached frames survive a refresh") {
    // Some sites list their folders, and answer every unknown path with their viewer's page.
    const std::string unknown = GENERATE("=404", "$uri/ /index.html =404");
    Nginx server{"autoindex on; location / { try_files $uri " + unknown + R"(; }
        location ~ /series(/[0-9]+/metadata)?$ { add_header Content-Encoding deflate; try_files $uri.z =204; }
        location ~ /frames/ { default_type multipart/related; })"};
    const std::string series = "/studies/1/series/2";
    const std::string pixels = "RGBRGBRGBRGB";
    const auto publish_frame = [&](const std::string& content) {
        server.publish(series + "/instances/a/frames/1",
                       part(content, "Content-Type: application/octet-stream\r\n") + "--edge--");
    };
    server.publish("/index.html", "<html>A viewer</html>");
    server.publish("/studies/1/series.z", zlib_stream("[" + image("", attribute("0020000E", "\"2\"")) + "]"));
    server.publish(series + "/metadata.z",
                   zlib_stream("[" + image("a", attribute("00280002", "3")) + "," + image("b") + "]"));
    publish_frame(pixels);

    Station station;
    Dicomweb pacs{*station.cache, server.url()};
    CHECK(body_of(pacs.read_through().get(first_frame)) == pixels);
    const DicomwebCatalog catalog = pacs.list("studies/1");
    CHECK((frames_in(catalog) == 2 && catalog.failures.empty()));
    CHECK(frames_in(pacs.list(series + "/instances/b")) == 1);
    CHECK_FALSE(pacs.list("studies/1/series/3"));

    publish_frame("rgbrgbrgbrgb");
    CHECK(body_of(pacs.read_through().get(first_frame, {.refresh = true})) == "rgbrgbrgbrgb");

    // Only the frame's own route can say that it has gone.
    std::filesystem::remove(server.file("/index.html"));
    std::filesystem::remove(server.file(series + "/metadata.z"));
    Dicomweb later{*station.cache, server.url()};
    CHECK(body_of(later.read_through().get(first_frame, {.refresh = true})) == "rgbrgbrgbrgb");
    std::filesystem::remove(server.file(series + "/instances/a/frames/1"));
    CHECK_FALSE(later.read_through().get(first_frame, {.refresh = true}));
}

TEST_CASE("all of a study is listed when Orthanc shortens its metadata or its searches") {
    const std::string limit = R"("LimitFindResults": 2,)";
    const std::string main_tags =
        R"("DicomWeb": {"SeriesMetadata": "MainDicomTags", "StudiesMetadata": "MainDicomTags"},)";
    Orthanc orthanc{GENERATE_COPY(as<std::string>{}, limit, main_tags, limit + main_tags)};
    const std::string study = orthanc.store_study(1, 5, 2);

    Station station;
    Dicomweb pacs{*station.cache, orthanc.url(), {.stall_timeout = never}};
    const DicomwebCatalog catalog = pacs.list(study);
    REQUIRE(frames_in(catalog) == 10);
    CHECK((catalog.failures.empty() && catalog.skipped == 0));
    CHECK(body_of(pacs.get(catalog.series[4].frames[1])) == "2222");

    orthanc.stop();
    const DicomwebCatalog offline = pacs.list(study);
    CHECK((frames_in(offline) == 10 && offline.failures.empty()));
    CHECK(station.cache->groups() == Lines{"1.2.1"});
}

TEST_CASE_METHOD(OtherPacs, "series that the server counts and will not list are said to be missing") {
    server.set_script([](const ScriptedRequest& request) {
        if (request.target.starts_with("/web/studies?")) {
            return http_reply(
                200, "[" + image("", attribute("0020000D", "\"1\"") + attribute("00201206", "3")) + "]");
        }
        return request.target == "/web/studies/1/metadata"
                   ? http_reply(404)
                   : http_reply(200, "[" + image("a", attribute("0020000E", "\"2\"")) + "]");
    });
    const DicomwebCatalog catalog = pacs.list("studies/1");
    CHECK(frames_in(catalog) == 1);
    CHECK(has(catalog.failures.at(0).cause, "1 of the study's 3 series"));
}

}  // namespace
}  // namespace datacache::testing
