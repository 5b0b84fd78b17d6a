#include "memcache/src/table/slot_index.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <new>

namespace datacache::detail {
namespace {

constexpr std::size_t min_buckets_per_slot = 3;
constexpr std::size_t max_buckets_per_slot = 5;
constexpr std::size_t buckets_per_resize = 64;

}  // namespace

SlotIndex::SlotIndex(const Clock& clock) : clock_{clock} {
    segments_.push_back(std::make_unique<Segment>());
}

void SlotIndex::replace(Slot* from, Slot* to) noexcept {
    if (from == to) {
        return;
    }

    Bucket* link = &bucket(bucket_of((from != nullptr ? from : to)->id));
    while (from != nullptr && *link != from) {
        link = &link->load()->next_in_bucket;
    }
    Slot* const next = from != nullptr ? from->next_in_bucket : *link;

    if (to != nullptr) {
        to->next_in_bucket.store(next, std::memory_order_relaxed);  // The store to `link` publishes it.
        list_of(to->id.group()).push_back(*to);
        ++size_;
    }
    *link = to != nullptr ? to : next;
    if (from != nullptr) {
        from->group_hook.unlink();
        --size_;
        await_hits();
    }
    resize();
}

void SlotIndex::await_hits() const noexcept {
    for (const Lane& lane : lanes_) {
        lane.lock.await_release();
    }
}

void SlotIndex::resize() noexcept {
    const bool grows = bucket_count_ < min_buckets_per_slot * size_;
    if (!grows &&
        bucket_count_ <= std::max(max_buckets_per_slot * size_ + buckets_per_resize, segment_buckets)) {
        return;
    }

    const std::size_t old_count = bucket_count_;
    const std::size_t new_count = grows ? old_count + buckets_per_resize : old_count - buckets_per_resize;
    for (std::size_t index = 0; index < buckets_per_resize; ++index) {
        // Fetching the slots first keeps cache misses out of the time for which hits wait.
        const std::size_t last = std::min(old_count, new_count) + index;
        __builtin_prefetch(bucket(grows ? last - std::bit_floor(last) : last).load(), 1);
    }

    for (Lane& lane : lanes_) {
        lane.lock.lock();
    }
    try {
        if (new_count > segments_.size() * segment_buckets) {
            segments_.push_back(std::make_unique<Segment>());
        }
        bucket_count_ = new_count;
        mask_ = std::bit_ceil(new_count) - 1;
        for (std::size_t last = std::min(old_count, new_count); last < std::max(old_count, new_count);
             ++last) {
            move_bucket(grows ? last - std::bit_floor(last) : last);
        }
        if (new_count + segment_buckets <= segments_.size() * segment_buckets) {
            segments_.pop_back();
        }
    } catch (const std::bad_alloc&) {
        // With too few buckets the index is slower, and still right.
    }
    for (Lane& lane : lanes_) {
        lane.lock.unlock();
    }
}

/// Moves the slots of one bucket to where they now belong. The lanes are held, so no order is needed.
void SlotIndex::move_bucket(std::size_t index) noexcept {
    constexpr std::memory_order relaxed = std::memory_order_relaxed;
    Slot* next = bucket(index).load(relaxed);
    bucket(index).store(nullptr, relaxed);

    while (Slot* const slot = next) {
        next = slot->next_in_bucket.load(relaxed);
        Bucket& head = bucket(bucket_of(slot->id));
        slot->next_in_bucket.store(head.load(relaxed), relaxed);
        head.store(slot, relaxed);
    }
}

SlotIndex::Backlog SlotIndex::list_hit(Lane& lane, Item& item) noexcept {
    if (item.hit_listed.exchange(true, std::memory_order_acquire)) {
        return Backlog::small;
    }

    __builtin_prefetch(&item.entry, 1);
    lane.hit_items.push_back(item);
    if (lane.hit_items.size() == 1) {
        lanes_with_hits_ |= 1U << static_cast<unsigned>(&lane - lanes_.data());
    }

    if (lane.hit_items.size() < due_hit_items || bucket_count_ <= min_buckets_per_slot * small_index_slots) {
        return Backlog::small;
    }
    return lane.hit_items.size() < full_hit_items ? Backlog::due : Backlog::full;
}

ItemChain SlotIndex::take_hit_items() noexcept {
    ItemChain items;
    for (std::uint32_t lanes = lanes_with_hits_.exchange(0); lanes != 0; lanes &= lanes - 1) {
        Lane& lane = lanes_[static_cast<std::size_t>(std::countr_zero(lanes))];
        const std::lock_guard hold{lane.lock};
        items.splice_after(items.last(), lane.hit_items);
        lane.drained_hit_count = lane.hit_count.load(std::memory_order_relaxed);
    }

    // A hit may restamp an item meanwhile. A merge sort of a list is safe with that, if not exact.
    const auto by_stamp = [](const Item& a, const Item& b) {
        return a.hit_stamp.load(std::memory_order_relaxed) < b.hit_stamp.load(std::memory_order_relaxed);
    };
    if (!std::is_sorted(items.begin(), items.end(), by_stamp)) {
        items.sort(by_stamp);
    }
    return items;
}

SlotList& SlotIndex::list_of(std::string_view group) noexcept {
    return groups_[std::hash<std::string_view>{}(group) % groups_.size()];
}

std::uint64_t SlotIndex::hit_count() const noexcept {
    std::uint64_t count = 0;
    for (const Lane& lane : lanes_) {
        count += lane.hit_count.load(std::memory_order_relaxed);
    }
    return count;
}

}  // namespace datacache::detail
