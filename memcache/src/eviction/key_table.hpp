#pragma once

#include <cstddef>
#include <cstdint>

#include "memcache/src/eviction/bucket_array.hpp"
#include "memcache/src/eviction/shadows.hpp"

namespace datacache::eviction {

/// Owns the tracked keys. Every call takes constant time on average, and none rehashes the table.
///
/// The keys lie side by side, and not in an allocation each, because glibc puts off merging small freed
/// blocks and then merges them all in one call: tens of milliseconds for a million.
class KeyTable {
public:
    /// The most buckets that there are for each key, beyond the smallest table.
    static constexpr std::size_t buckets_per_key = 2;

    [[nodiscard]] std::size_t size() const noexcept { return size_; }
    [[nodiscard]] TrackedKey* find(std::uint64_t key) const noexcept;

    /// The key must be absent. May throw std::bad_alloc.
    [[nodiscard]] TrackedKey& insert(std::uint64_t key);

    /// No shadow may hold the key. Its memory is freed by `compact`.
    void erase(TrackedKey& tracked) noexcept;

    /// Fills the places of erased keys with others, and calls `moved` with each at its new address. Only this
    /// moves a key. It takes constant time for each key that was erased since the last call.
    void compact(void (*moved)(TrackedKey&) noexcept) noexcept;

private:
    /// Puts each key of the chain into its bucket.
    void link_all(TrackedKey* chain) noexcept;

    /// The pointer to the key, in its bucket or in the key before it.
    [[nodiscard]] TrackedKey*& link_to(const TrackedKey& tracked) const noexcept;

    SegmentedArray<TrackedKey, 32> keys_;
    BucketArray<TrackedKey*> buckets_;
    TrackedKey* erased_ = nullptr;  // A chain through `next_in_bucket`.
    std::size_t size_ = 0;
};

}  // namespace datacache::eviction
