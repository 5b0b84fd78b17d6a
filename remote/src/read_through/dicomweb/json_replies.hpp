#pragma once

#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"
#include "remote/src/read_through/http/client.hpp"

// Downloads DICOM JSON, and checks that it is a whole array before it can replace a cached one.

namespace datacache::remote {

struct JsonAnswer {
    Answer answer = Answer::absent;
    bool is_empty = false;
    bool has_gap = false;  ///< The server has shown that it left something out.
};

/// WADO-RS metadata, as the server sent it.
[[nodiscard]] JsonAnswer fetch_metadata(HttpClient& client, const Url& url, const FetchRequest& request,
                                        Download& download);

/// A QIDO-RS search: the matches of all its pages, from the URL's own `offset` and up to its `limit`.
/// One for all of a study's series is checked against the study's count of them, and completed from its
/// metadata.
[[nodiscard]] JsonAnswer fetch_matches(HttpClient& client, const Url& root, const Resource& search,
                                       const FetchRequest& request, Download& download);

/// Passes a reply's body to `splitter`, unless there is no such resource. Nothing is cached.
void read_json(HttpClient& client, const Url& url, const std::stop_token& stop, DataSetSplitter& splitter);

/// What a stored reply is known to lack, as a message. Empty if it lacks nothing.
[[nodiscard]] std::string gap_in(const Description& description);

/// What is stored with a reply. A read-only cache passes it on, and stores nothing.
[[nodiscard]] Description describe_reply(const HttpResponse& response, DataCache& cache);

}  // namespace datacache::remote
