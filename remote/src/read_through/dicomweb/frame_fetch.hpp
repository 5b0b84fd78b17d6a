#pragma once

#include "remote/src/read_through/dicomweb/instance.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"
#include "remote/src/read_through/http/client.hpp"

namespace datacache::remote {

/// All that fetching one frame needs.
struct FrameRequest {
    HttpClient& client;
    const Url& root;
    const Resource& frame;
    const Instance& instance;
    std::uint64_t max_bytes;
    std::stop_token stop;
};

/// Downloads a frame as the server has stored it, and decodes it. If the server cannot cut it from its
/// instance, it comes from the whole file.
[[nodiscard]] Answer fetch_frame(const FrameRequest& request, Download& download);

}  // namespace datacache::remote
