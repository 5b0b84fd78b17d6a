#pragma once

#include "remote/src/read_through/http/client.hpp"

// Downloads DICOM JSON, and checks that it is a whole array before it can replace a cached one.

namespace datacache::remote {

/// WADO-RS metadata, as the server sent it.
[[nodiscard]] Answer fetch_metadata(HttpClient& client, const Url& url, const FetchRequest& request,
                                    Download& download);

/// A QIDO-RS search: the matches of all its pages, from the URL's own `offset` and up to its `limit`.
[[nodiscard]] Answer fetch_matches(HttpClient& client, const Url& url, const std::stop_token& stop,
                                   Download& download);

[[nodiscard]] inline Headers accept_json() {
    return {{"Accept", "application/dicom+json"}};
}

}  // namespace datacache::remote
