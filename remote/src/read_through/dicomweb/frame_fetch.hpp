#pragma once

#include "remote/src/read_through/dicomweb/instance.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"
#include "remote/src/read_through/http/client.hpp"

namespace datacache::remote {

/// All that fetching one frame, or what it needs, takes.
struct FrameRequest {
    HttpClient& client;
    const Url& root;
    const Resource& frame;
    const Instance& instance;
    std::uint64_t max_bytes;
    std::stop_token stop;
};

/// Downloads what the frame's instance links to. It borrows `cache`, and what `request` borrows.
[[nodiscard]] BulkReader bulk_reader(const FrameRequest& request, DataCache& cache);

/// Downloads a frame as the server has stored it, and decodes it. If the server cannot cut it from its
/// instance, it comes from the whole file.
[[nodiscard]] Answer fetch_frame(const FrameRequest& request, Download& download);

/// Whether the server has the frame, for when nothing describes it.
[[nodiscard]] bool has_frame(HttpClient& client, const Url& url, const std::stop_token& stop);

}  // namespace datacache::remote
