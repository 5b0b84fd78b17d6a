#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>

#include <datacache/datacache.hpp>

// Looking at a cache on behalf of a person, as the console does, without distorting what they see.

namespace datacache::detail {

/// Where the items that the program asked for came from. Stats counts look-ups, so there an item that is read
/// ahead and then used is both a disk read and a memory hit. Here it is only the first.
struct ReadsByTier {
    std::uint64_t memory = 0;
    std::uint64_t disk = 0;
    std::uint64_t missed = 0;
};

[[nodiscard]] DATACACHE_API ReadsByTier reads_by_tier(const DataCache& cache);

/// As `get_any`, for a record that a component keeps for itself. `reads_by_tier` leaves it out.
[[nodiscard]] DATACACHE_API AnyRef get_own_record(DataCache& cache, const CacheId& id);

/// Passes an array's bytes to `consume`, a piece at a time, and returns whether there is such an item.
/// An item on disk is not brought into memory, and its sweep is not put off. `reads_by_tier` leaves it out.
/// Throws Error (damaged, ...).
DATACACHE_API bool peek(DataCache& cache, const CacheId& id,
                        const std::function<void(std::span<const std::byte>)>& consume);

enum class Found : std::uint8_t {
    in_memory,  ///< The visitor runs under the table's lock, so it must be quick and must not call the cache.
    on_disk,
    on_disk_again,  ///< It is in memory too, so it has probably been visited already.
};

/// Visits the ids that `DataCache::items` would return, in no order, without collecting them.
DATACACHE_API void for_each_id(DataCache& cache, std::string_view group,
                               const std::function<void(const CacheId&, Found)>& visit);

/// Has a read-only cache count its disk again in the background, so that later Stats follow a writer.
/// Counting takes a small share of the time, however often this is called.
DATACACHE_API void request_recount(const DataCache& cache);

/// How many items are only in memory, for each group that has any. `group_info` counts the rest.
[[nodiscard]] DATACACHE_API std::map<std::string, std::uint64_t, std::less<>> count_unwritten(
    DataCache& cache);

}  // namespace datacache::detail
