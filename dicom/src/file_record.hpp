#pragma once

#include <optional>

#include "dicom/internal/file_record_group.hpp"
#include "dicom/src/header.hpp"

// What a cache remembers of a file, so that opening it again reads nothing. A record only saves time: one
// that cannot be read or stored is no error.

namespace datacache::dicom {

/// The group of a study's frames.
[[nodiscard]] constexpr std::string_view group_of_study(std::string_view uid) noexcept {
    return uid.empty() ? "no-study" : uid;
}

struct FileRecord {
    std::string content_hash;
    Header header;
};

/// A record of release 0.1 gives only the hash.
struct Recalled {
    std::string content_hash;
    std::optional<Header> header;
};

/// Empty unless the record was made of a file with this path and stamp.
[[nodiscard]] Recalled recall(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp);

void remember(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp,
              const FileRecord& record);

/// Removes the records of the files whose frames are in this group, and returns how many there were.
std::uint64_t remove_file_records(DataCache& cache, std::string_view group);

}  // namespace datacache::dicom
