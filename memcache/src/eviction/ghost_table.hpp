#pragma once

#include <cstddef>
#include <cstdint>

#include "memcache/src/eviction/bucket_array.hpp"

namespace datacache::eviction {

/// Remembers when keys that have left were last used, in eight bytes each. A key overwrites whichever held
/// its slot, so memories fade rather than end at a fixed age: some of even a very long loop is recognised.
class GhostTable {
public:
    /// The most that the table takes for each entry of the cache, beyond its smallest size.
    static constexpr std::size_t bytes_per_entry = 96;

    void remember(std::uint64_t key, std::uint64_t last_use) noexcept;

    /// 0 if the key is forgotten. Rarely, another key's time.
    [[nodiscard]] std::uint64_t recall(std::uint64_t key, std::uint64_t now) const noexcept;

    /// These two suit the table to a cache of this many entries. Each moves a few slots for each entry that
    /// has come or gone since the last call. Growing may throw std::bad_alloc.
    void grow_for(std::size_t entries);
    void shrink_for(std::size_t entries) noexcept;

private:
    struct Slot {
        std::uint32_t fingerprint = 0;  ///< 0: empty.
        std::uint32_t last_use = 0;     ///< The low bits.
    };

    static constexpr std::size_t most_slots_per_entry = bytes_per_entry / sizeof(Slot);

    void put(Slot slot) noexcept;

    BucketArray<Slot> slots_;
};

}  // namespace datacache::eviction
