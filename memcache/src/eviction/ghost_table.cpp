#include "memcache/src/eviction/ghost_table.hpp"

#include <algorithm>
#include <utility>

namespace datacache::eviction {
namespace {

/// The top bit is set so that a fingerprint is never 0. The low bits choose the slot.
std::uint32_t fingerprint_of(std::uint64_t key) noexcept {
    return bucket_hash(key) | 0x8000'0000U;
}

}  // namespace

void GhostTable::remember(std::uint64_t key, std::uint64_t last_use) noexcept {
    if (slots_.size() != 0) {
        put({fingerprint_of(key), static_cast<std::uint32_t>(last_use)});
    }
}

std::uint64_t GhostTable::recall(std::uint64_t key, std::uint64_t now) const noexcept {
    const std::uint32_t fingerprint = fingerprint_of(key);
    if (slots_.size() == 0 || slots_.bucket_of(fingerprint).fingerprint != fingerprint) {
        return 0;
    }
    const std::uint32_t age = static_cast<std::uint32_t>(now) - slots_.bucket_of(fingerprint).last_use;
    return now - age;
}

void GhostTable::grow_for(std::size_t entries) {
    // It stops short of the limit, so that a cache whose size wavers does not keep merging slots.
    slots_.reserve_minimum();
    while (slots_.size() < entries * most_slots_per_entry / 4 * 3) {
        put(std::exchange(slots_.grow(), Slot{}));
    }
}

void GhostTable::shrink_for(std::size_t entries) noexcept {
    while (slots_.size() > std::max(entries * most_slots_per_entry, BucketArray<Slot>::minimum)) {
        put(slots_.shrink());
    }
}

void GhostTable::put(Slot slot) noexcept {
    if (slot.fingerprint != 0) {
        slots_.bucket_of(slot.fingerprint) = slot;
    }
}

}  // namespace datacache::eviction
