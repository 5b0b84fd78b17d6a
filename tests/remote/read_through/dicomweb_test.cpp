// DICOMweb against a scripted server: paging, order, and replies that are cut short or malformed.

#include <datacache/dicomweb.hpp>

#include <datacache/dicom.hpp>

#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"
#include "remote/src/read_through/dicomweb/multipart.hpp"
#include "tests/remote/read_through/dicomweb_support.hpp"

namespace datacache::testing {
namespace {

std::string at_depth(const std::string& depth, int number) {
    return attribute("00200037", "1, 0, 0, 0, 1, 0") + attribute("00200032", "0, 0, " + depth) +
           attribute("00200013", std::to_string(number));
}

/// A DICOM file's preamble and meta information, for an explicit transfer syntax.
std::string file_start(const std::string& transfer_syntax) {
    using namespace std::string_literals;
    return std::string(128, '\0') + "DICM\2\0\0\0UL\4\0\34\0\0\0\2\0\20\0UI\24\0"s + transfer_syntax + '\0';
}

/// Big-endian, with one unsigned sample of 32 bits.
std::string one_pixel_file(const std::string& sample) {
    using namespace std::string_literals;
    const auto word = [](const std::string& element, char value) {
        return "\0\50"s + element + "US\0\2\0"s + value;
    };
    return file_start("1.2.840.10008.1.2.2") + word("\0\20"s, 1) + word("\0\21"s, 1) + word("\1\0"s, 32) +
           word("\1\3"s, 0) + "\177\340\0\20OW\0\0\0\0\0\4"s + sample;
}

std::uint64_t number_after(const std::string& target, const std::string& name) {
    return std::stoull(target.substr(target.find(name) + name.size()));
}

TEST_CASE_METHOD(ScriptedPacs, "a search gathers every page, however short the server makes them") {
    server.set_script([](const ScriptedRequest& request) {
        const std::uint64_t offset = number_after(request.target, "offset=");
        const std::uint64_t end =
            std::min<std::uint64_t>({7, offset + 3, offset + number_after(request.target, "limit=")});
        std::string page;
        for (std::uint64_t i = offset; i < end; ++i) {
            page += (i == offset ? "[" : ",") + (R"({ "n": )" + std::to_string(i) + "}");
        }
        return page.empty() ? http_reply(204) : http_reply(200, page + "]");
    });
    CHECK(body_of(pacs.search("studies?PatientName=A B")) ==
          R"([{"n":0},{"n":1},{"n":2},{"n":3},{"n":4},{"n":5},{"n":6}])");
    CHECK(server.requests().at(1).target == "/web/studies?PatientName=A%20B&limit=200&offset=3");
    CHECK(body_of(pacs.search("studies?offset=1&limit=4")) == R"([{"n":1},{"n":2},{"n":3},{"n":4}])");
    CHECK(body_of(pacs.search("studies?offset=7")) == "[]");
    CHECK_ERROR(invalid_argument, pacs.search("studies?limit=many"));
}

TEST_CASE_METHOD(ScriptedPacs,
                 "a search ends on a server that does not page, and keeps its last whole answer") {
    server.always(http_reply(200, R"([{"n":0},{"n":1}])"));
    CHECK(body_of(pacs.search("series")) == R"([{"n":0},{"n":1}])");

    server.always(http_reply(200, R"([{"n":0}])", "Warning: 299 pacs: There are 5 additional results\r\n"));
    CHECK_ERROR(remote_error, pacs.search("series"));
    server.always(http_reply(200, "<html>Please log in</html>"));
    CHECK_ERROR(damaged, pacs.search("series"));

    server.always({"HTTP/1.1 200 OK\r\n\r\n[{\"n\":9},", ScriptedReply::Then::close});
    const Fetched kept = pacs.search("series");
    CHECK((body_of(kept) == R"([{"n":0},{"n":1}])" && kept.stale));
}

TEST_CASE_METHOD(ScriptedPacs,
                 "a study is listed by series number and slice, and a bad instance fails alone") {
    const std::map<std::string, std::string> replies{
        {"/web/studies/1/series/stack/metadata",
         "[" + image("top", at_depth("\"+10.5\"", 1) + attribute("00200011", "2")) + "," +
             image("bottom",
                   at_depth("-3", 2) + attribute("00200011", "2") + attribute("00280008", "\"2\"")) +
             "]"},
        {"/web/studies/1/series/mixed/metadata",
         "[" + image("second", at_depth("0", 2) + attribute("00200011", "7")) + "," +
             image("first", attribute("00200013", "1") + attribute("00200011", "7")) + ", {}, " +
             image("odd", attribute("00280100", "12")) + "," + image("..") + "," +
             image("endless", attribute("00280008", "1999999999")) + "]"},
        {"/web/studies/1/series?limit=200&offset=0", "[" + image("", attribute("0020000E", "\"mixed\"")) +
                                                         "," + image("", attribute("0020000E", "\"stack\"")) +
                                                         "," + image("", attribute("0020000E", "\"lost\"")) +
                                                         "]"},
    };
    server.set_script([&replies](const ScriptedRequest& request) {
        return replies.contains(request.target) ? http_reply(200, replies.at(request.target))
                                                : http_reply(404);
    });

    const DicomwebCatalog catalog = pacs.list(server.url("/web/studies/1/"));
    Lines order;
    for (const DicomwebSeries& series : catalog.series) {
        for (const DicomwebFrame& frame : series.frames) {
            order.push_back(frame.url.substr(frame.url.find("/instances/") + 11));
        }
    }
    CHECK(order ==
          Lines{"bottom/frames/1", "bottom/frames/2", "top/frames/1", "first/frames/1", "second/frames/1"});
    CHECK(catalog.skipped == 1);
    std::vector<ErrorCode> codes(catalog.failures.size());
    std::ranges::transform(catalog.failures, codes.begin(), &DicomwebFailure::code);
    CHECK(codes == std::vector{ErrorCode::remote_error, ErrorCode::damaged, ErrorCode::too_large,
                               ErrorCode::unsupported});

    // Offline, a series that was never cached must not go unnoticed.
    server.stop();
    const DicomwebCatalog offline = pacs.list("studies/1");
    CHECK(
        (offline.offline && offline.series.size() == 2 && offline.failures.at(0).code == ErrorCode::offline));
    CHECK_FALSE(pacs.list("studies/9"));
}

TEST_CASE_METHOD(ScriptedPacs, "a listed frame takes one request, with one media range, counted from 1") {
    serve("[" + image("a") + "]", multipart_reply(part("WXYZ") + "--edge--"));
    const DicomwebCatalog catalog = pacs.list("studies/1/series/2");
    const Fetched frame = pacs.get(catalog.series.at(0).frames.at(0));
    CHECK((body_of(frame) == "WXYZ" && frame.item.is<std::uint8_t[]>()));
    CHECK(dicom::draw(frame.item).width == 2);

    const std::vector<ScriptedRequest> requests = server.requests();
    REQUIRE(requests.size() == 2);
    CHECK(requests[1].target == "/web/" + std::string{first_frame});
    CHECK(requests[1].header("accept") ==
          R"(multipart/related; type="application/octet-stream"; transfer-syntax=*)");
    CHECK(requests[1].header("authorization") == "Bearer secret");
    CHECK_FALSE(has(all_on_disk(), "secret"));

    for (const char* const url :
         {"studies", "studies/1/series", "studies/1/series/2/metadata", "../studies/1"}) {
        CHECK_ERROR(invalid_argument, pacs.list(url));
    }
}

TEST_CASE_METHOD(ScriptedPacs, "half a multipart reply is never stored, and the old frame survives") {
    const std::string metadata = "[" + image("a") + "]";
    serve(metadata, multipart_reply(part("OLD!") + "--edge--\r\n"));
    REQUIRE(body_of(refetch()) == "OLD!");

    const std::string whole = part("NEW!") + "--edge--";
    for (std::size_t sent = 0; sent < whole.size(); ++sent) {
        CAPTURE(sent);
        serve(metadata, multipart_reply(whole.substr(0, sent)));
        const Fetched kept = refetch();
        CHECK((body_of(kept) == "OLD!" && kept.stale));
    }

    for (const std::string& malformed :
         {part("NEW!") + whole, part("NEW") + "--edge--", part("NEW!NEW!") + "--edge--",
          part("NEW!", "Content-Length: 5\r\n") + "--edge--", std::string{"--edge--"}}) {
        CAPTURE(malformed);
        serve(metadata, multipart_reply(malformed));
        CHECK_ERROR(damaged, refetch());
    }
    serve(metadata, http_reply(200, "<a/>", "Content-Type: text/html\r\n"));
    CHECK_ERROR(unsupported, refetch());
    CHECK(body_of(pacs.read_through().get(first_frame)) == "OLD!");
}

TEST_CASE_METHOD(ScriptedPacs, "metadata that is cut short or is not JSON does not replace a listing") {
    serve("[" + image("a") + "]", {});
    REQUIRE(pacs.list("studies/1/series/2"));

    serve("<html>Please log in</html>", {});
    CHECK_ERROR(damaged, pacs.list("studies/1/series/2"));
    serve("[" + image("b") + "," + image("c"), {});
    const DicomwebCatalog kept = pacs.list("studies/1/series/2");
    CHECK((kept.offline && kept.series.at(0).frames.size() == 1));
}

TEST_CASE_METHOD(ScriptedPacs, "a palette may be inline, and a frame need not be in multipart") {
    const std::string palette =
        attribute("00280004", "\"PALETTE COLOR\"") + attribute("00281101", "2, 5, 16") +
        R"("00281201": {"InlineBinary": "AAEAAg=="}, "00281202": {"InlineBinary": "AwAEAA=="},
                                   "00281203": {"InlineBinary": "BQY="}, )";
    serve("[" + image("a", palette) + "]",
          http_reply(200, "WXYZ", "Content-Type: application/octet-stream\r\n"));
    CHECK(dicom::parse_metadata(refetch().item.metadata()).value().display.palette ==
          dicom::Palette{5, 2, {1, 3, 5, 2, 4, 6}});
}

TEST_CASE_METHOD(ScriptedPacs, "wide integers come from the whole file only if that is big-endian") {
    const std::string metadata = "[" +
                                 image("a", attribute("00280010", "1") + attribute("00280011", "1") +
                                                attribute("00280100", "32") + attribute("00280103", "0")) +
                                 "]";
    const auto serve_file = [&](const ScriptedReply& file) {
        server.set_script([=](const ScriptedRequest& request) {
            if (request.target.ends_with("/metadata")) {
                return http_reply(200, metadata);
            }
            // Swapped in words of 16 bits, as Orthanc 1.12 does.
            return has(request.target, "/frames/") ? multipart_reply(part("XWZY") + "--edge--") : file;
        });
        REQUIRE(pacs.read_through().wait_until_online(never));
        REQUIRE(pacs.list("studies/1/series/2"));
    };

    SECTION("big-endian") {
        serve_file(multipart_reply(part(one_pixel_file("WXYZ")) + "--edge--"));
        CHECK(body_of(refetch()) == "ZYXW");
    }
    SECTION("little-endian, and larger than the budget") {
        const std::string start = file_start("1.2.840.10008.1.2.1");
        serve_file(multipart_reply(part(start + std::string(options.memory_limit, '\0')) + "--edge--"));
        CHECK(body_of(refetch()) == "XWZY");
    }
    SECTION("not given out") {
        serve_file(http_reply(GENERATE(403, 404, 405, 406), ""));
        CHECK(body_of(refetch()) == "XWZY");
    }
    SECTION("not to be had for now") {
        serve_file(http_reply(GENERATE(500, 502), ""));
        CHECK_ERROR(remote_error, refetch());
    }
    SECTION("replaced by a proxy's page") {
        serve_file(http_reply(200, "<html>Please log in</html>"));
        CHECK_THROWS_AS(refetch(), Error);
    }
}

std::string sequence(const std::string& tag, const Lines& items) {
    std::string values;
    for (const std::string& item : items) {
        values += (values.empty() ? "{" : ",{") + item.substr(0, item.rfind(',')) + "}";
    }
    return '"' + tag + R"(": {"vr": "SQ", "Value": [)" + values + "]}, ";
}

/// Functional groups with a position, a rescale, and a private group that is of no use.
std::string frame_groups(const std::string& depth, const std::string& slope, std::size_t private_bytes = 0) {
    return sequence("00209113", {attribute("00200032", "0, 0, " + depth)}) +
           sequence("00289145", {attribute("00281053", slope)}) +
           sequence("2005140F", {attribute("00281053", '"' + std::string(private_bytes, '[') + '"')});
}

std::string linked_table() {
    return sequence("00283000", {attribute("00283002", "2, 87, 16") +
                                 R"("00283006": {"vr": "OW", "BulkDataURI": "bulk/table"}, )"});
}

Lines names_in(const std::vector<DicomwebFrame>& frames) {
    Lines names;
    for (const DicomwebFrame& frame : frames) {
        names.push_back(frame.info().instance.instance_uid + std::to_string(frame.frame));
    }
    return names;
}

TEST_CASE_METHOD(ScriptedPacs, "a listed series has stacks, and its frames have their own groups") {
    // The groups are larger than all else that one instance may have.
    const std::string enhanced = image(
        "e", attribute("00280008", "3") +
                 sequence("52009229", {sequence("00209116", {attribute("00200037", "1, 0, 0, 0, 1, 0")})}) +
                 sequence("52009230", {frame_groups("2", "5", 3 << 20), frame_groups("0", "6", 3 << 20),
                                       frame_groups("1", "7")}));
    const std::string localizer = image("a", at_depth("0", 0) + attribute("00200037", "1, 0, 0, 0, 0, -1"));
    serve("[" + localizer + "," + enhanced + "]", multipart_reply(part("\1\2\3\4") + "--edge--"));

    DicomwebSeries series = pacs.list("studies/1/series/2").series.at(0);
    CHECK(names_in(series.frames) == Lines{"e0", "e1", "e2", "a0"});
    const std::vector<DicomwebStack> stacks = stacks_of(series);
    REQUIRE(stacks.size() == 2);
    CHECK((names_in(stacks[0].frames) == Lines{"e1", "e2", "e0"} && stacks[0].info.is_spatial));

    const DicomwebFrame& last = series.frames[2];
    CHECK(last.info().plane.position == dicom::Vector3{0, 0, 1});
    CHECK(pacs.geometry(last).display.slope == 7);
    CHECK(pacs.attribute(last, 0x0028'1053).value().number() == 7.0);
    CHECK(pacs.attribute(last, 0x0010'0010).value().text() == "A \"}], [{\\");
    CHECK_FALSE(pacs.attribute(series.frames[3], 0x0028'1053));
    CHECK(server.requests().size() == 1);
    CHECK(dicom::modality_values(pacs.get(last).item) == std::vector<double>{7, 14, 21, 28});

    series.frames.erase(series.frames.begin());
    CHECK(names_in(stacks_of(series).at(0).frames) == Lines{"e1", "e2"});
    CHECK_ERROR(invalid_argument, DicomwebFrame{}.info());
}

TEST_CASE_METHOD(ScriptedPacs, "per-frame groups that are not data sets lose only the modality values") {
    serve("[" + image("a", R"("52009230": {"vr": "SQ", "Value": [null, 3]}, )") + "," + image("b") + "]", {});
    const std::vector<DicomwebFrame> frames = pacs.list("studies/1/series/2").series.at(0).frames;
    CHECK_FALSE(dicom::modality_value(pacs.geometry(frames.at(0)), 1));
    CHECK(dicom::modality_value(pacs.geometry(frames.at(1)), 1) == 1.0);
}

struct PacsWithTable : ScriptedPacs {
    DicomwebFrame list(const std::string& attributes, const ScriptedReply& table) {
        server.set_script([=](const ScriptedRequest& request) {
            if (request.target.ends_with("/metadata")) {
                return http_reply(200, "[" + image("a", attributes) + "]");
            }
            return request.target.ends_with("/bulk/table") ? table
                                                           : multipart_reply(part("WXYZ") + "--edge--");
        });
        return pacs.list("studies/1/series/2").series.at(0).frames.at(0);
    }

    const ScriptedReply good_table = multipart_reply(part("\1\1\2\1") + "--edge--");
    const std::vector<double> table_values{257, 258, 258, 258};
};

TEST_CASE_METHOD(PacsWithTable,
                 "a modality table that the metadata links to is downloaded once, when it is needed") {
    const DicomwebFrame frame = list(linked_table(), good_table);
    CHECK(server.requests().size() == 1);
    CHECK(dicom::modality_values(pacs.get(frame).item) == table_values);
    CHECK(dicom::modality_value(pacs.geometry(frame), 0) == 257.0);
    CHECK(server.requests().size() == 3);
    CHECK(pacs.attribute(frame, 0x0028'3000).value().items.at(0).at(1).bytes.size() == 4);
}

TEST_CASE_METHOD(PacsWithTable, "without its table, a frame's modality values are unknown") {
    CHECK_ERROR(remote_error, pacs.get(list(linked_table(), http_reply(502))));
    CHECK_FALSE(dicom::modality_values(pacs.get(list(linked_table(), http_reply(404))).item));
    CHECK(dicom::modality_values(pacs.get(list(linked_table(), good_table)).item) == table_values);
}

TEST_CASE_METHOD(PacsWithTable, "a frame that release 0.1 downloaded is a hit, and is described rightly") {
    // It cached what is cached now for an instance with no rescale.
    const std::string old_metadata{pacs.get(list("", {})).item.metadata()};
    const bool has_table = GENERATE(false, true);
    const std::vector<double> right = has_table ? table_values : std::vector<double>{174, 176, 178, 180};
    const DicomwebFrame frame =
        list(has_table ? linked_table() : sequence("52009230", {frame_groups("0", "2")}), good_table);
    CHECK(dicom::modality_values(cache->get_any(frame.id)) == right);

    cache->set_metadata(frame.id, old_metadata);
    const Fetched fetched = pacs.get(frame);
    CHECK_FALSE(fetched.downloaded);
    CHECK(dicom::modality_values(fetched.item) == right);
    CHECK(dicom::parse_metadata(fetched.description.metadata) == pacs.geometry(frame));
    CHECK_FALSE(pacs.get(frame).downloaded);
}

TEST_CASE_METHOD(PacsWithTable, "an old listing does not undo the description of a refreshed frame") {
    const DicomwebFrame old = list(sequence("52009230", {frame_groups("0", "2")}), {});
    REQUIRE(pacs.get(old));
    serve("[" + image("a", sequence("52009230", {frame_groups("0", "3")})) + "]",
          multipart_reply(part("WXYZ") + "--edge--"));
    REQUIRE(pacs.get(old, {.refresh = true}).downloaded);
    CHECK(dicom::parse_metadata(pacs.get(old).item.metadata()).value().display.slope == 3);
}

TEST_CASE("a multipart reply and a JSON array read the same in pieces of any size") {
    const std::string content = "\r\n--edg\r\n\r\n-edge--\r";
    const std::string reply = "preamble\r\n" +
                              part(content, "content-type: image/JLS; transfer-syntax=\"1.2\"\r\n") +
                              "--edge--\r\nend";
    const std::string array =
        "\xEF\xBB\xBF [ {\"a\": \"\\\\\", \"b\": {\"a\": [1, \"\\\"}\"]}, \"c\": 3} ,\n{\"c\": [], \"a\": "
        "1}, {\"a\": 2} ]\n";
    const remote::HttpResponse head{
        .headers = {{"content-type", "Multipart/Related; type=\"a/b; c=d\"; Boundary=\"edge\""}}};
    DataCache cache{{.memory_limit = 1 << 20}};

    for (std::size_t step = 1; step <= 40; ++step) {
        const auto feed = [step](auto& reader, std::string_view text) {
            for (std::size_t at = 0; at < text.size(); at += step) {
                reader.write(bytes_of(text.substr(at, step)));
            }
            return reader.finish();
        };
        remote::PartReader reader{cache, head, content.size()};
        const remote::Part read = feed(reader, reply);
        CHECK(remote::text_of(read.bytes.span()) == content);
        CHECK((read.media_type.type == "image/jls" && read.media_type.parameter("transfer-syntax") == "1.2"));

        Lines objects;
        remote::DataSetSplitter splitter{
            "array", [](std::string_view tag) { return tag != "a"; },
            [&objects](const std::string& object) { objects.push_back(object); }};
        feed(splitter, array);
        CHECK(objects == Lines{R"({"b":{"a":[1,"\"}"]},"c":3})", R"({"c":[]})", "{}"});
    }

    remote::PartReader limited{cache, head, content.size() - 1};
    CHECK_ERROR(too_large, limited.write(bytes_of(reply)));
}

}  // namespace
}  // namespace datacache::testing
