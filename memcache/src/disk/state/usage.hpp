#pragma once

#include <algorithm>
#include <cstdint>

#include "platform/src/arithmetic.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::disk {

/// What something takes on disk, or a change in that.
struct Usage {
    std::int64_t bytes = 0;
    std::int64_t items = 0;
    std::int64_t groups = 0;

    Usage& operator+=(const Usage& other) noexcept {
        bytes += other.bytes;
        items += other.items;
        groups += other.groups;
        return *this;
    }

    friend Usage operator+(Usage a, const Usage& b) noexcept { return a += b; }
    friend Usage operator-(const Usage& a) noexcept { return {-a.bytes, -a.items, -a.groups}; }
    friend Usage operator-(const Usage& a, const Usage& b) noexcept { return a + -b; }
    friend bool operator==(const Usage&, const Usage&) = default;
};

[[nodiscard]] inline Usage usage_of(std::uint64_t bytes, std::uint64_t items = 0,
                                    std::uint64_t groups = 0) noexcept {
    return {static_cast<std::int64_t>(bytes), static_cast<std::int64_t>(items),
            static_cast<std::int64_t>(groups)};
}

/// What a regular file counts for. ZFS reports hardly any blocks until seconds after a sync, so a file never
/// counts for less than its length.
[[nodiscard]] inline std::uint64_t file_bytes(const platform::FileStatus& status) noexcept {
    constexpr std::uint64_t usual_block_bytes = 4096;
    return std::max(status.disk_bytes, round_up(status.size_bytes, usual_block_bytes));
}

/// A sum can be negative if a record is erased before the scan has counted it.
[[nodiscard]] inline std::uint64_t positive(std::int64_t count) noexcept {
    return count > 0 ? static_cast<std::uint64_t>(count) : 0;
}

}  // namespace datacache::disk
