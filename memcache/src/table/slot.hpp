#pragma once

#include <atomic>
#include <cstdint>

#include <datacache/cache_id.hpp>

#include "memcache/src/intrusive.hpp"

namespace datacache::detail {

struct Change;
struct PendingRead;

/// What an id means in memory: its resident item, its pending change, and its read or load under way.
///
/// A slot is not allocated by itself. Item, Change and PendingRead each derive from Slot, and the table
/// indexes the first of these that the id has. So a hit follows no pointer from the slot to the item.
struct Slot {
    enum class Kind : std::uint8_t { item, change, read, cursor };

    explicit Slot(Kind slot_kind, const CacheId& slot_id = {}) noexcept : id{slot_id}, kind{slot_kind} {}

    ListHook group_hook;  ///< Among the slots of its group. The pool uses it for an item's shelf.
    Change* change = nullptr;
    PendingRead* read = nullptr;

    std::atomic<Slot*> next_in_bucket{nullptr};
    CacheId id;
    const Kind kind;
};

using SlotList = List<Slot, &Slot::group_hook>;

}  // namespace datacache::detail
