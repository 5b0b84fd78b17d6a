#pragma once

#include "memcache/src/core.hpp"

// What a blocking call does after the hit path misses. It works on the caller's thread, and so overtakes the
// request queue.

namespace datacache::detail {

enum class Asker : std::uint8_t { caller, request };

/// Joins the read or load under way, or reads the disk, or loads. `loader` may be null. `wanted` spares
/// reading a record of another type; the caller checks the result.
[[nodiscard]] AnyRef find_item(Core& core, const CacheId& id, TypeKey wanted, const Loader* loader,
                               Asker asker = Asker::caller);

/// Does the same for a request that this thread has claimed, and finishes it.
void run_request(Core& core, Request& request) noexcept;

/// Table::hit, after a miss. A request that finds its item now has had it read or loaded already, perhaps by
/// another thread that serves the same request, so `reads_by_tier` leaves that hit out.
[[nodiscard]] AnyRef hit_after_miss(Core& core, const CacheId& id, Asker asker) noexcept;

/// As Table::locate, but waits while a stream is being committed under the id.
[[nodiscard]] Location locate(Core& core, const CacheId& id, std::optional<ItemInfo>* info = nullptr);

}  // namespace datacache::detail
