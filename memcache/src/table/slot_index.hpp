#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <mutex>
#include <span>
#include <string_view>

#include <datacache/clock.hpp>

#include "memcache/src/handles/handle_access.hpp"
#include "memcache/src/table/item.hpp"
#include "memcache/src/table/locks.hpp"

namespace datacache::detail {

/// Finds slots by id or by group, and is the whole of the hit path.
///
/// `hit` holds only its thread's lane, so threads that hit share no lock. All the rest is called under the
/// table's lock. A change to a bucket is one atomic store, which a hit does not wait for; instead, whoever
/// unlinks a slot waits for the hits that may still see it. The buckets grow and shrink a few at a time, by
/// linear hashing, and only that takes the lanes.
class SlotIndex {
public:
    /// The index has three or four buckets for each slot. Only while it shrinks does it keep a few more.
    static constexpr std::size_t bytes_per_slot = 6 * sizeof(void*);

    /// How urgently the caller of `hit` should have `drain_hits` called.
    enum class Backlog : std::uint8_t { small, due, full };

    /// `hits_are_cheap` says that the policy does no more for a hit than move an entry in a list.
    explicit SlotIndex(const Clock& clock, bool hits_are_cheap = false) noexcept;
    ~SlotIndex();

    SlotIndex(const SlotIndex&) = delete;
    SlotIndex& operator=(const SlotIndex&) = delete;

    /// Pins the item and notes the use, to be applied later. Empty if it is absent or has expired.
    [[nodiscard, gnu::always_inline]] AnyRef hit(const CacheId& id, Backlog& backlog) noexcept {
        Lane& lane = lanes_[thread_number() % lanes_.size()];
        const std::lock_guard hold{lane.lock};

        Item* const item = item_in(find(id));
        if (item == nullptr || (item->expires && item->deadline <= clock_.steady()) ||
            (item->pins.fetch_add(1, std::memory_order_relaxed) & Item::evicted) != 0) {
            return {};
        }

        note_hit(lane, *item, backlog);
        return HandleAccess::make_ref(*item);
    }

    [[nodiscard]] Slot* find(const CacheId& id) const noexcept {
        Slot* slot = bucket(bucket_of(id));
        while (slot != nullptr && slot->id != id) {
            slot = slot->next_in_bucket;
        }
        return slot;
    }

    /// The first slot that matches, among those whose id's hash has the same low half as `hash`.
    template <class Matches>
    [[nodiscard]] Slot* find_if(std::uint64_t hash, const Matches& matches) const noexcept {
        Slot* slot = bucket(bucket_of(hash));
        while (slot != nullptr && !matches(*slot)) {
            slot = slot->next_in_bucket;
        }
        return slot;
    }

    /// Puts `to` in the place of `from`. They have one id, and either may be null. `to` goes to the end of
    /// its group's list. On return no hit can still see `from`.
    void replace(Slot* from, Slot* to) noexcept;

    /// Returns once every hit that was under way has ended.
    void await_hits() const noexcept;

    /// Calls `apply(item, count)` for each item that was hit since the last call, latest hit last.
    template <class Apply>
    void drain_hits(Apply&& apply) noexcept {
        if (lanes_with_hits_ == 0) {
            return;
        }
        take_hit_items().clear_and_dispose([&apply](Item* item) {
            const std::uint32_t count = item->hits.load(std::memory_order_relaxed);
            item->hits.store(0, std::memory_order_relaxed);
            item->hit_listed.store(false, std::memory_order_release);
            apply(*item, std::max(count, 1U));
        });
    }

    /// Slots by their group's hash. Groups may share a list: that costs a comparison, and no memory.
    [[nodiscard]] std::span<SlotList> group_lists() noexcept { return groups_; }
    [[nodiscard]] SlotList& list_of(std::string_view group) noexcept;

    /// By the low bits of the checksum of the group's name.
    [[nodiscard]] SlotList& list_of(std::uint64_t group_hash) noexcept;

    [[nodiscard]] std::uint64_t hit_count() const noexcept;

private:
    using Bucket = std::atomic<Slot*>;

    /// Segment n holds the buckets from 2^n up to 2^(n+1), so none ever moves, and finding one reads no large
    /// directory. The first segments lie together, in `first_buckets_`.
    static constexpr std::size_t min_buckets = 512;

    /// A lane lists this many items before they are due to be drained. An index of up to `small_index_slots`
    /// sets no such limit if hits are cheap, since its size bounds the lists.
    static constexpr std::size_t due_hit_items = 128;
    static constexpr std::size_t full_hit_items = 512;
    static constexpr std::size_t small_index_slots = 12'000;

    struct alignas(64) Lane {
        SpinLock lock;
        ItemChain hit_items;

        /// Written under `lock`. Read relaxed without it, for statistics.
        std::atomic<std::uint64_t> hit_count{0};
        std::uint64_t drained_hit_count = 0;
    };

    [[nodiscard]] static std::size_t thread_number() noexcept {
        static constinit std::atomic<std::size_t> threads{0};
        static constinit thread_local std::size_t number = 0;
        if (number == 0) [[unlikely]] {
            number = ++threads;
        }
        return number;
    }

    [[nodiscard]] std::size_t bucket_of(const CacheId& id) const noexcept { return bucket_of(id.hash()); }
    [[nodiscard]] std::size_t bucket_of(std::uint64_t hash) const noexcept {
        const auto index = static_cast<std::size_t>(hash) & mask_;
        return index < bucket_count_ ? index : index & (mask_ >> 1U);
    }

    [[nodiscard]] Bucket& bucket(std::size_t index) const noexcept {
        const auto number = static_cast<std::size_t>(std::bit_width(index | 1U) - 1);
        return segments_[number][index - ((std::size_t{1} << number) & ~std::size_t{1})];
    }

    [[gnu::always_inline]] void note_hit(Lane& lane, Item& item, Backlog& backlog) noexcept {
        const std::uint64_t lane_hits = lane.hit_count.load(std::memory_order_relaxed) + 1;
        lane.hit_count.store(lane_hits, std::memory_order_relaxed);
        item.hit_stamp.store(static_cast<std::uint32_t>(lane_hits - lane.drained_hit_count),
                             std::memory_order_relaxed);

        const std::uint16_t hits = item.hits.load(std::memory_order_relaxed);
        if (hits < std::numeric_limits<std::uint16_t>::max()) {
            item.hits.store(static_cast<std::uint16_t>(hits + 1), std::memory_order_relaxed);
        }
        if (!item.hit_listed.load(std::memory_order_relaxed)) {
            backlog = list_hit(lane, item);
        }
    }

    [[nodiscard]] Backlog list_hit(Lane& lane, Item& item) noexcept;
    [[nodiscard]] ItemChain take_hit_items() noexcept;
    void resize() noexcept;
    void move_bucket(std::size_t index) noexcept;

    // A hit reads these. They change only while every lane is held.
    const Clock& clock_;
    const std::size_t small_index_buckets_;
    std::size_t bucket_count_ = min_buckets;
    std::size_t mask_ = min_buckets - 1;
    std::array<Bucket*, std::numeric_limits<std::size_t>::digits> segments_{};

    std::array<Lane, 16> lanes_;
    std::atomic<std::uint32_t> lanes_with_hits_{0};  ///< A bit for each lane that has listed an item.
    std::size_t size_ = 0;
    std::array<SlotList, 256> groups_;
    std::array<Bucket, min_buckets> first_buckets_{};
};

}  // namespace datacache::detail
