#pragma once

#include <optional>

#include "dicom/src/header.hpp"

// What a cache remembers of a file, so that opening it again reads nothing. A record only saves time: one
// that cannot be read or stored is no error.

namespace datacache::dicom {

struct FileRecord {
    std::string content_hash;
    Header header;
};

/// Nothing unless the record was made of a file with this path and stamp.
[[nodiscard]] std::optional<FileRecord> recall(DataCache& cache, const std::filesystem::path& path,
                                               const FileStamp& stamp);

void remember(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp,
              const FileRecord& record);

}  // namespace datacache::dicom
