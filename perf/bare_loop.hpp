#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <span>

namespace datacache::perf {

/// The library's checksum: XXH3, with the widest vectors that the processor has.
[[nodiscard]] std::uint64_t checksum_of(std::span<const std::byte> bytes) noexcept;

/// The limit of the device: a bare io_uring loop with a file for each item, direct I/O, huge pages, a
/// checksum of every byte and 16 transfers in flight. It writes no header, renames nothing and syncs no
/// folder.
struct BareLoop {
    std::filesystem::path directory;
    std::size_t item_bytes = 0;
    std::size_t items = 0;

    /// Whether io_uring and direct I/O work there.
    [[nodiscard]] bool runs_here() const;

    /// Each 64 files are synced beside the transfers that follow. These return seconds.
    [[nodiscard]] double write() const;
    [[nodiscard]] double read() const;
};

}  // namespace datacache::perf
