#pragma once

#include <string>
#include <string_view>

#include <datacache/read_through.hpp>

namespace datacache::remote {

/// What is kept in an item's metadata. docs/remote.md gives the format.
struct Record {
    Description description{};
    std::string checksum{};  ///< That the item was checked against.
    Clock::WallTime validated{};
    Clock::WallTime accessed{};
};

/// Throws Error (too_large) if the source's own metadata is.
[[nodiscard]] std::string encode_record(const Record& record);

/// Nothing for metadata that a ReadThrough did not write.
[[nodiscard]] std::optional<Record> decode_record(std::string_view metadata);

/// Whether `time` lies in the last `span`. A time in the future does not: the clock was wrong then, or is
/// now.
[[nodiscard]] bool is_within(std::chrono::milliseconds span, Clock::WallTime time,
                             Clock::WallTime now) noexcept;

/// What follows the key in the id of a version.
[[nodiscard]] std::string version_suffix(std::string_view checksum);

}  // namespace datacache::remote
