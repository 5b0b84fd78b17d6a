#pragma once

#include <datacache/dicomweb.hpp>

#include "tests/remote/read_through/support.hpp"

// DICOM JSON and multipart replies, for scripted servers.

namespace datacache::testing {

inline constexpr std::string_view first_frame = "studies/1/series/2/instances/a/frames/1";

[[nodiscard]] inline std::string attribute(const std::string& tag, const std::string& values) {
    return '"' + tag + R"(": {"vr": "UN", "Value": [)" + values + "]}, ";
}

/// An image of 2 x 2 bytes. Of two attributes with one tag, the later counts.
[[nodiscard]] inline std::string image(const std::string& uid, const std::string& more = "") {
    return "{" + attribute("00080018", '"' + uid + '"') + attribute("00280010", "2") +
           attribute("00280011", "2") + attribute("00280100", "8") + more +
           R"("00100010": {"Value": [{"Alphabetic": "A \"}], [{\\"}]}})";
}

[[nodiscard]] inline std::string part(const std::string& content, const std::string& headers = "") {
    return "--edge\r\n" + headers + "\r\n" + content + "\r\n";
}

/// As Orthanc's: with no length, and a semicolon inside the quoted type.
[[nodiscard]] inline ScriptedReply multipart_reply(const std::string& body) {
    return {
        "HTTP/1.1 200 OK\r\nContent-Type: multipart/related; "
        "type=\"application/octet-stream; transfer-syntax=1.2.840.10008.1.2.1\"; boundary=edge\r\n\r\n" +
            body,
        ScriptedReply::Then::close};
}

[[nodiscard]] inline std::size_t frames_in(const DicomwebCatalog& catalog) {
    std::size_t count = 0;
    for (const DicomwebSeries& series : catalog.series) {
        count += series.frames.size();
    }
    return count;
}

struct ScriptedPacs : Station {
    void serve(const std::string& metadata, const ScriptedReply& frame) {
        server.set_script([metadata, frame](const ScriptedRequest& request) {
            return request.target.ends_with("/metadata") ? http_reply(200, metadata) : frame;
        });
        REQUIRE(pacs.read_through().wait_until_online(never));
    }

    Fetched refetch() { return pacs.read_through().get(first_frame, {.expiry = 0s}); }

    ScriptedServer server{{}};
    Dicomweb pacs{*cache,
                  server.url("/web/"),
                  {.credentials = {{.token = "secret"}}},
                  {.expiry = never, .reconnect_delay = 1ms}};
};

}  // namespace datacache::testing
