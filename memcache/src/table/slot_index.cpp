#include "memcache/src/table/slot_index.hpp"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <memory>
#include <utility>

#include "memcache/src/checksum.hpp"

namespace datacache::detail {
namespace {

constexpr std::size_t min_buckets_per_slot = 3;
constexpr std::size_t max_buckets_per_slot = 4;
constexpr std::size_t buckets_per_resize = 64;

}  // namespace

SlotIndex::SlotIndex(const Clock& clock, bool hits_are_cheap) noexcept
    : clock_{clock}, small_index_buckets_{hits_are_cheap ? min_buckets_per_slot * small_index_slots : 0} {
    for (std::size_t number = 0; std::size_t{1} << number < min_buckets; ++number) {
        segments_[number] = &first_buckets_[number == 0 ? 0 : std::size_t{1} << number];
    }
}

SlotIndex::~SlotIndex() {
    std::for_each(segments_.begin() + std::countr_zero(min_buckets), segments_.end(), &std::free);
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
    if (!grows && bucket_count_ <= std::max(max_buckets_per_slot * size_ + buckets_per_resize, min_buckets)) {
        return;
    }

    // The buckets that come or go start at `first`. If that begins a segment, the segment comes or goes too.
    const std::size_t first = grows ? bucket_count_ : bucket_count_ - buckets_per_resize;
    Bucket*& segment = segments_[static_cast<std::size_t>(std::bit_width(first) - 1)];
    if (grows && segment == nullptr) {
        // Its pages are touched only as buckets come into use.
        segment = static_cast<Bucket*>(std::malloc(first * sizeof(Bucket)));
        if (segment == nullptr) {
            return;  // With too few buckets the index is slower, and still right.
        }
    }

    // A bucket that is new takes some slots from the one that differs from it in the top bit.
    const std::size_t moved = grows ? first - std::bit_floor(first) : first;
    for (std::size_t offset = 0; offset < buckets_per_resize; ++offset) {
        __builtin_prefetch(bucket(moved + offset).load(), 1);  // This keeps cache misses from the hits' wait.
        if (grows) {
            std::construct_at(&bucket(first + offset), nullptr);
        }
    }

    for (Lane& lane : lanes_) {
        lane.lock.lock();
    }
    bucket_count_ = grows ? first + buckets_per_resize : first;
    mask_ = std::bit_ceil(bucket_count_) - 1;
    for (std::size_t offset = 0; offset < buckets_per_resize; ++offset) {
        move_bucket(moved + offset);
    }
    for (Lane& lane : lanes_) {
        lane.lock.unlock();
    }

    if (!grows && std::has_single_bit(first)) {
        std::free(std::exchange(segment, nullptr));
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

    if (lane.hit_items.size() < due_hit_items || bucket_count_ <= small_index_buckets_) {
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

    // Policies link their entries to others, which moving an entry will write to. Fetching all of those at
    // once overlaps the cache misses, and a wrong guess about the storage costs nothing.
    for (const Item& item : items) {
        std::array<const void*, 2> neighbours{};
        std::memcpy(&neighbours, item.entry.storage.data(), sizeof neighbours);
        __builtin_prefetch(neighbours[0], 1);
        __builtin_prefetch(neighbours[1], 1);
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
    return list_of(checksum(std::as_bytes(std::span{group})));
}

SlotList& SlotIndex::list_of(std::uint64_t group_hash) noexcept {
    return groups_[static_cast<std::size_t>(group_hash % groups_.size())];
}

std::uint64_t SlotIndex::hit_count() const noexcept {
    std::uint64_t count = 0;
    for (const Lane& lane : lanes_) {
        count += lane.hit_count.load(std::memory_order_relaxed);
    }
    return count;
}

}  // namespace datacache::detail
