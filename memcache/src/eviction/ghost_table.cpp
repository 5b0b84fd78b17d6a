#include "memcache/src/eviction/ghost_table.hpp"

#include <algorithm>
#include <utility>

namespace datacache::eviction {
namespace {

std::uint32_t fingerprint_of(std::uint64_t key) noexcept {
    return static_cast<std::uint32_t>((key * 0x9e37'79b9'7f4a'7c15U) >> 32U) | 1U;
}

}  // namespace

void GhostTable::remember(std::uint64_t key, std::uint64_t last_use) noexcept {
    if (!slots_.empty()) {
        const std::uint32_t fingerprint = fingerprint_of(key);
        slots_[index_of(fingerprint)] = {fingerprint, static_cast<std::uint32_t>(last_use)};
    }
}

std::uint64_t GhostTable::recall(std::uint64_t key, std::uint64_t now) const noexcept {
    const std::uint32_t fingerprint = fingerprint_of(key);
    if (slots_.empty() || slots_[index_of(fingerprint)].fingerprint != fingerprint) {
        return 0;
    }
    const std::uint32_t age = static_cast<std::uint32_t>(now) - slots_[index_of(fingerprint)].last_use;
    return now - age;
}

void GhostTable::fit(std::size_t entries) {
    constexpr std::size_t fewest_slots = 128;
    const std::size_t most_slots = std::max(entries * (bytes_per_entry / sizeof(Slot)), fewest_slots);
    if (slots_.size() <= most_slots && slots_.size() >= most_slots / 2) {
        return;
    }

    const std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(most_slots / 4 * 3));
    for (const Slot& slot : old) {
        if (slot.fingerprint != 0) {
            slots_[index_of(slot.fingerprint)] = slot;
        }
    }
}

std::size_t GhostTable::index_of(std::uint32_t fingerprint) const noexcept {
    return static_cast<std::size_t>((std::uint64_t{fingerprint} * slots_.size()) >> 32U);
}

}  // namespace datacache::eviction
