#include "memcache/src/disk/state/batch.hpp"

#include <vector>

namespace datacache::disk {

using platform::IoRequest;

void sync_together(platform::FileSystem& files, std::span<const SyncRequest> requests) {
    std::vector<IoRequest> syncs;
    syncs.reserve(requests.size());
    for (const SyncRequest& request : requests) {
        syncs.push_back({.kind = IoRequest::Kind::sync, .file = request.file});
    }

    platform::run_all(files, syncs);
    for (std::size_t i = 0; i < syncs.size(); ++i) {
        if (syncs[i].error) {
            *requests[i].error = syncs[i].error;
        }
    }
}

}  // namespace datacache::disk
