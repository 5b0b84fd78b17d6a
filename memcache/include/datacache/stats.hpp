#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include <datacache/io.hpp>
#include <datacache/pressure.hpp>

namespace datacache {

/// A snapshot of a cache. Counts run from when it was opened.
struct Stats {
    // Memory

    std::uint64_t memory_limit = 0;
    std::uint64_t memory_bytes = 0;  ///< The sum of the six that follow `peak_memory_bytes`.
    std::uint64_t peak_memory_bytes = 0;
    std::uint64_t pooled_bytes = 0;
    std::uint64_t owned_bytes = 0;    ///< Held by an Owned, an Edit, a stream or a read under way.
    std::uint64_t cached_bytes = 0;   ///< Items that need no writing.
    std::uint64_t queued_bytes = 0;   ///< Items waiting to be written, or being written.
    std::uint64_t retired_bytes = 0;  ///< Items that are gone but for their pins.
    std::uint64_t index_bytes = 0;    ///< The cache's own tables and scratch space.
    std::uint64_t items = 0;          ///< In memory.
    std::uint64_t queued_items = 0;   ///< Writes and removals that the disk has yet to see.
    Pressure pressure = Pressure::none;
    std::string memory_source{};  ///< "jemalloc" or "system".

    // Traffic

    std::uint64_t memory_hits = 0;
    std::uint64_t disk_hits = 0;
    std::uint64_t misses = 0;
    std::uint64_t loads = 0;       ///< Calls to a loader.
    std::uint64_t prefetched = 0;  ///< Items read ahead. Using one is then a memory hit.
    std::uint64_t pool_hits = 0;   ///< Allocations that reused a buffer.
    std::uint64_t pool_misses = 0;
    std::uint64_t evictions = 0;
    std::uint64_t writes = 0;
    std::uint64_t write_errors = 0;  ///< Failed attempts.

    // Why items went for good

    std::uint64_t removed = 0;
    std::uint64_t expired = 0;
    std::uint64_t swept = 0;  ///< By the quota, `min_free_disk` or a full blocked file.
    std::uint64_t damaged = 0;

    // Disk

    std::uint64_t disk_quota = 0;
    std::uint64_t disk_bytes = 0;  ///< What counts against the quota: all but eternal items.
    std::uint64_t eternal_bytes = 0;
    std::uint64_t disk_items = 0;
    std::uint64_t disk_groups = 0;
    bool scan_complete = true;  ///< Until it is, the four figures above may be too low.
    Io io = Io::portable;       ///< The engine that runs; never `automatic`.
    std::string io_reason{};
};

/// What the disk holds of one group, in all three persistences.
struct GroupInfo {
    std::uint64_t disk_items = 0;
    std::uint64_t disk_bytes = 0;
    std::optional<std::chrono::system_clock::time_point> kept_until{};  ///< See DataCache::keep_group.
};

/// A damaged record that `verify` found.
struct Damage {
    std::string path{};  ///< The file, relative to the cache's directory.
    std::string item{};  ///< The id, as `to_string` shows it, if enough of the record is left to tell.
    std::string cause{};
};

}  // namespace datacache
