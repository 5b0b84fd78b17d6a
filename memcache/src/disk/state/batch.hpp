#pragma once

#include <new>
#include <optional>
#include <span>

#include "platform/src/file_system.hpp"

// In a batch, each member has its own outcome.

namespace datacache::disk {

/// Runs the step unless there is an error already, and keeps the one that it throws.
template <class Step>
void attempt(std::optional<Error>& error, const Step& step) {
    if (error) {
        return;
    }
    try {
        step();
    } catch (const Error& thrown) {
        error = thrown;
    } catch (const std::bad_alloc&) {
        error = Error{ErrorCode::out_of_memory, "the system has no memory for the disk's work"};
    }
}

inline void rethrow(const std::optional<Error>& error) {
    if (error) {
        throw Error{*error};
    }
}

struct SyncRequest {
    platform::File* file;
    std::optional<Error>* error;
};

/// Syncs that are in flight together share the file system's commit.
void sync_together(platform::FileSystem& files, std::span<const SyncRequest> requests);

}  // namespace datacache::disk
