#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <mutex>
#include <string_view>
#include <vector>

#include <datacache/clock.hpp>

#include "memcache/src/memory/handle_access.hpp"
#include "memcache/src/memory/item.hpp"
#include "memcache/src/memory/spin_lock.hpp"

namespace datacache::detail {

/// Finds resident items by id or by group, and is the whole of the hit path.
///
/// `hit` holds only its thread's lane, so threads that hit share no lock. All the rest is called under the
/// cache's lock, and takes every lane for the moment in which it changes what `hit` reads.
class ItemIndex {
public:
    /// The table never has more than six buckets for each item.
    static constexpr std::size_t bytes_per_item = 6 * sizeof(void*);

    explicit ItemIndex(const Clock& clock);

    /// Pins the item and notes the use, to be applied later. Empty if it is absent or has expired.
    [[nodiscard, gnu::always_inline]] AnyRef hit(const CacheId& id) noexcept {
        Lane& lane = lanes_[thread_number() & lane_mask_];
        const std::lock_guard hold{lane.lock};

        Item* const item = find(id);
        if (item == nullptr || (item->expires && item->deadline <= clock_.steady())) {
            return {};
        }

        item->pins.fetch_add(1, std::memory_order_relaxed);
        note_hit(lane, *item);
        return HandleAccess::make_ref(*item);
    }

    [[nodiscard]] Item* find(const CacheId& id) const noexcept {
        Item* item = buckets_[bucket_of(id, buckets_.size())];
        while (item != nullptr && item->id != id) {
            item = item->next_in_bucket;
        }
        return item;
    }

    void insert(Item& item) noexcept;
    void erase(Item& item) noexcept;

    /// Fails if a hit has pinned the item since the caller looked.
    [[nodiscard]] bool erase_if_unpinned(Item& item) noexcept;

    /// Runs `change` while no hit is under way.
    template <class Action>
    void without_hits(Action&& change) noexcept {
        for (std::size_t lane = 0; lane <= lane_mask_; ++lane) {
            lanes_[lane].lock.lock();
        }
        change();
        for (std::size_t lane = 0; lane <= lane_mask_; ++lane) {
            lanes_[lane].lock.unlock();
        }
    }

    /// Calls `apply(item, count)` for each item that was hit since the last call, latest hit last.
    template <class Apply>
    void drain_hits(Apply&& apply) noexcept {
        ItemChain hit_items = take_hit_items();
        while (!hit_items.empty()) {
            Item& item = hit_items.front();
            hit_items.pop_front();

            const std::uint32_t count = item.hits.exchange(0, std::memory_order_relaxed);
            item.hit_listed.store(false, std::memory_order_release);
            apply(item, std::max(count, 1U));
        }
    }

    /// `visit` may erase the item that it is given, and no other.
    template <class Visit>
    void for_each(Visit&& visit) {
        for (SiblingList& items : groups_) {
            visit_each(items, visit);
        }
    }

    template <class Visit>
    void for_each_in_group(std::string_view group, Visit&& visit) {
        visit_each(siblings_of(group), [&](Item& item) {
            if (item.id.group() == group) {
                visit(item);
            }
        });
    }

    [[nodiscard]] std::size_t size() const noexcept { return size_; }
    [[nodiscard]] std::uint64_t hit_count() const noexcept;

private:
    struct alignas(64) Lane {
        SpinLock lock;
        ItemChain hit_items;

        /// Written under `lock`. Read relaxed without it, to skip an idle lane and for statistics.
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

    [[nodiscard]] static std::size_t bucket_of(const CacheId& id, std::size_t bucket_count) noexcept {
        return static_cast<std::size_t>(id.hash() & (bucket_count - 1));
    }

    [[gnu::always_inline]] static void note_hit(Lane& lane, Item& item) noexcept {
        const std::uint64_t lane_hits = lane.hit_count.load(std::memory_order_relaxed) + 1;
        lane.hit_count.store(lane_hits, std::memory_order_relaxed);
        item.hit_stamp.store(lane_hits - lane.drained_hit_count, std::memory_order_relaxed);

        const std::uint16_t hits = item.hits.load(std::memory_order_relaxed);
        if (hits < std::numeric_limits<std::uint16_t>::max()) {
            item.hits.store(static_cast<std::uint16_t>(hits + 1), std::memory_order_relaxed);
        }

        if (!item.hit_listed.load(std::memory_order_relaxed) &&
            !item.hit_listed.exchange(true, std::memory_order_acquire)) {
            lane.hit_items.push_front(item);
        }
    }

    template <class Visit>
    static void visit_each(SiblingList& items, Visit&& visit) {
        for (auto next = items.begin(); next != items.end();) {
            Item& item = *next++;
            visit(item);
        }
    }

    [[nodiscard]] ItemChain take_hit_items() noexcept;
    [[nodiscard]] SiblingList& siblings_of(std::string_view group) noexcept;
    void unlink(Item& item) noexcept;
    void fit_table() noexcept;

    const Clock& clock_;
    std::size_t lane_mask_;
    std::vector<Item*> buckets_;
    std::array<Lane, 16> lanes_;
    std::size_t size_ = 0;

    /// Items by their group's hash. Groups may share a list: that costs a comparison, and no memory.
    std::array<SiblingList, 256> groups_;
};

}  // namespace datacache::detail
