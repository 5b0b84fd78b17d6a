#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "memcache/src/disk/format/record.hpp"

// A log is a manifest and then records, among which are the sorted runs of its index. See docs/format.md.

namespace datacache::disk {

/// One sector, so that it is written whole or not at all.
inline constexpr std::size_t manifest_bytes = 512;
inline constexpr std::size_t max_runs = 27;
inline constexpr std::size_t run_page_entries = 127;
inline constexpr std::size_t run_page_bytes = run_page_entries * 16 + 8;

/// The keys of one group's ids differ only in these bits, so a group is one range of keys.
inline constexpr std::uint64_t item_key_mask = (std::uint64_t{1} << 40U) - 1;

/// From here up, a key is where a block ends in the blocked file.
inline constexpr std::uint64_t first_block_key = std::uint64_t{1} << 63U;

/// From here up, a key is when a record expires, so the index lists those that do in that order.
inline constexpr std::uint64_t first_expiry_key = std::uint64_t{3} << 62U;
inline constexpr std::uint64_t last_block_key = first_expiry_key - 1;
inline constexpr std::uint64_t last_key = ~std::uint64_t{0};

[[nodiscard]] std::uint64_t first_key_of(std::uint64_t group_hash) noexcept;
[[nodiscard]] std::uint64_t key_of(const CacheId& id) noexcept;

/// The record must have a lifetime.
[[nodiscard]] std::uint64_t expiry_key_of(const RecordHeader& header) noexcept;

/// Where a record with this key was put. Only the record itself says whose it is, and whether it is live.
struct IndexEntry {
    std::uint64_t key = 0;
    std::uint64_t place = 0;

    [[nodiscard]] std::uint64_t position() const noexcept { return (place >> 16U) * record_alignment; }

    /// The record's length, or about 512 KiB if it is longer.
    [[nodiscard]] std::size_t length() const noexcept {
        return static_cast<std::size_t>(place & 0xffffU) * record_alignment;
    }

    /// By key, and the newest first.
    friend bool operator<(const IndexEntry& a, const IndexEntry& b) noexcept {
        return a.key != b.key ? a.key < b.key : a.place > b.place;
    }
};

void append_entries(const RecordHeader& header, std::uint64_t position, std::vector<IndexEntry>& entries);

struct Run {
    std::uint64_t position = 0;  ///< Of its first page.
    std::uint64_t entries = 0;

    [[nodiscard]] std::uint64_t pages() const noexcept { return divide_up(entries, run_page_entries); }
    [[nodiscard]] std::uint64_t bytes() const noexcept { return entries * 16 + pages() * 8; }
};

/// What a log holds. After a crash it may be out by the last change, so no deletion relies on it.
struct Tally {
    std::uint64_t items = 0;
    std::uint64_t expiring_items = 0;  ///< Those that end by themselves: by expiry, or with their session.
    std::uint64_t live_bytes = 0;
    std::uint64_t retired_bytes = 0;
    std::uint64_t expiries_from = last_key;  ///< No live record has a lower expiry key.

    void add(const RecordHeader& header) noexcept;
    void retire(const RecordHeader& header) noexcept;
    void lose(std::uint64_t bytes) noexcept;

    /// Whether compacting the log is worth its cost. One that still grows would soon need it again.
    [[nodiscard]] bool is_mostly_dead(bool still_grows = true) const noexcept;
};

struct Manifest {
    /// The records before this were durable, and had retired those that they replace.
    std::uint64_t committed = manifest_bytes;

    /// The runs index the records before this.
    std::uint64_t indexed = manifest_bytes;
    Tally tally{};
    std::vector<Run> runs{};  ///< The oldest first.

    /// Release 0.1 began this log, so some records have no expiry key.
    bool is_format1 = false;
};

void encode_manifest(const Manifest& manifest, std::span<std::byte, manifest_bytes> out) noexcept;
[[nodiscard]] std::optional<Manifest> parse_manifest(ConstBytes bytes);

[[nodiscard]] std::size_t run_page_length(std::size_t entries) noexcept;

/// The page is valid only at `position` in its file.
void encode_run_page(std::span<const IndexEntry> entries, std::uint64_t position, Bytes out) noexcept;

/// Empty if the page is damaged.
[[nodiscard]] std::vector<IndexEntry> parse_run_page(ConstBytes bytes, std::uint64_t position);

}  // namespace datacache::disk
