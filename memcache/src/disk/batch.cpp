#include "memcache/src/disk/batch.hpp"

#include <array>
#include <vector>

namespace datacache::disk {

using platform::IoRequest;

Error error_of(const platform::FileSystem& files, const IoRequest& failed) {
    constexpr std::array actions{"read", "write", "sync"};
    return platform::file_error(failed.error_number, actions[static_cast<std::size_t>(failed.kind)],
                                files.root() + '/' + failed.file->path());
}

void sync_together(platform::FileSystem& files, std::span<const SyncRequest> requests) {
    std::vector<IoRequest> syncs;
    syncs.reserve(requests.size());
    for (const SyncRequest& request : requests) {
        syncs.push_back({.kind = IoRequest::Kind::sync, .file = request.file});
    }

    files.run(syncs, {});
    for (std::size_t i = 0; i < syncs.size(); ++i) {
        if (syncs[i].error_number != 0) {
            *requests[i].error = error_of(files, syncs[i]);
        }
    }
}

}  // namespace datacache::disk
