#pragma once

#include <datacache/dicom.hpp>

namespace datacache::dicom {

/// A file to open, or a folder that could not be listed.
struct FoundPath {
    std::filesystem::path path;
    std::optional<Failure> failure{};
};

struct FoundPaths {
    std::vector<FoundPath> paths;  ///< Each once, and in the same order every time.
    std::size_t skipped = 0;       ///< Pipes, sockets and devices that were not named.
};

/// Lists the paths, and all that is below those that are folders, but for the folder `excluded`.
/// Throws Error (closed) once a stop is requested.
[[nodiscard]] FoundPaths find_paths(std::span<const std::filesystem::path> paths,
                                    const std::filesystem::path& excluded, const std::stop_token& stop);

}  // namespace datacache::dicom
