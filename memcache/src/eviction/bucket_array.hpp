#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "memcache/src/eviction/segmented_array.hpp"

namespace datacache::eviction {

/// The buckets of a hash table that grows and shrinks one bucket at a time (linear hashing; Litwin, 1980), so
/// that no call rehashes the whole table.
template <class Bucket>
class BucketArray {
public:
    /// The fewest buckets that there are once `reserve_minimum` has been called.
    static constexpr std::size_t minimum = 128;

    [[nodiscard]] std::size_t size() const noexcept { return buckets_.size(); }

    void reserve_minimum() {
        while (size() < minimum) {
            buckets_.push_back();
        }
    }

    /// There must be buckets. The hash's low bits choose one.
    [[nodiscard]] Bucket& bucket_of(std::uint32_t hash) const noexcept {
        const std::size_t span = std::bit_ceil(size());
        const std::size_t index = hash & (span - 1);
        return buckets_[index < size() ? index : index - span / 2];
    }

    /// Adds an empty bucket, and returns the one whose keys it now shares. The caller must put those keys
    /// where `bucket_of` says. May throw std::bad_alloc, and then nothing has changed.
    [[nodiscard]] Bucket& grow() {
        const std::size_t added = size();
        buckets_.push_back();
        return buckets_[added - std::bit_floor(added)];
    }

    /// Removes the last bucket, and returns what it held. The caller must put that where `bucket_of` says.
    /// There must be more than `minimum`.
    [[nodiscard]] Bucket shrink() noexcept {
        const Bucket removed = buckets_[size() - 1];
        buckets_.pop_back();
        return removed;
    }

private:
    SegmentedArray<Bucket, 256> buckets_;
};

/// Mixes a key, so that keys which differ in any bit are spread over the buckets.
[[nodiscard]] constexpr std::uint32_t bucket_hash(std::uint64_t key) noexcept {
    key = (key ^ (key >> 32U)) * 0x9e37'79b9'7f4a'7c15U;
    return static_cast<std::uint32_t>(key >> 32U);
}

}  // namespace datacache::eviction
