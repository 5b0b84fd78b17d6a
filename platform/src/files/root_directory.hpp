#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string>

#include "platform/internal/descriptor.hpp"

namespace datacache::platform {

/// The directory that a file system lives in, and the one way to reach what is below it. Thread-safe.
class RootDirectory {
public:
    /// The directory need not exist. A relative path is resolved now.
    explicit RootDirectory(const std::string& path);

    /// See FileSystem::ensure_root.
    bool ensure();

    /// As openat(2), with errno set on failure, but through no symbolic link. It creates with mode 0600.
    /// Throws Error (invalid_argument) for a path that could lead out of the root.
    [[nodiscard]] Descriptor open(const std::string& path, int flags);

    /// A name, and the open directory that holds it.
    struct Place {
        Descriptor directory;
        std::string name;
    };

    /// Opens the path's parent, as `open` would.
    [[nodiscard]] Place locate(const std::string& path);

private:
    /// Null, with errno set, if the root has never been there to open.
    [[nodiscard]] std::shared_ptr<const Descriptor> handle();

    std::string absolute_path_;
    std::mutex ensure_mutex_;  // Taken first, and held across I/O.
    std::mutex handle_mutex_;
    std::shared_ptr<const Descriptor> handle_;  // Shared, since `ensure` may replace it while it is in use.
    std::atomic<bool> has_openat2_{true};
};

/// Makes a directory's entries durable. Returns 0 or an errno value.
[[nodiscard]] int sync_open_directory(const Descriptor& directory) noexcept;

}  // namespace datacache::platform
