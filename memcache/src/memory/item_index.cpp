#include "memcache/src/memory/item_index.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <new>
#include <thread>

namespace datacache::detail {
namespace {

constexpr std::size_t min_buckets = 64;

}  // namespace

ItemIndex::ItemIndex(const Clock& clock)
    : clock_{clock},
      lane_mask_{std::bit_ceil(std::clamp<std::size_t>(std::thread::hardware_concurrency(), 8, 16)) - 1},
      buckets_(min_buckets) {}

void ItemIndex::insert(Item& item) noexcept {
    without_hits([&] {
        Item*& head = buckets_[bucket_of(item.id, buckets_.size())];
        item.next_in_bucket = head;
        head = &item;
    });

    siblings_of(item.id.group()).push_back(item);
    ++size_;
    fit_table();
}

void ItemIndex::erase(Item& item) noexcept {
    without_hits([&] { unlink(item); });
    fit_table();
}

bool ItemIndex::erase_if_unpinned(Item& item) noexcept {
    bool erased = false;
    without_hits([&] {
        if (!item.is_pinned()) {
            unlink(item);
            erased = true;
        }
    });

    fit_table();
    return erased;
}

void ItemIndex::unlink(Item& item) noexcept {
    Item** link = &buckets_[bucket_of(item.id, buckets_.size())];
    while (*link != &item) {
        link = &(*link)->next_in_bucket;
    }
    *link = item.next_in_bucket;

    item.sibling_hook.unlink();
    --size_;
}

void ItemIndex::fit_table() noexcept {
    const bool crowded = size_ > buckets_.size() / 2;
    const bool sparse = size_ < buckets_.size() / 6 && buckets_.size() > min_buckets;
    if (!crowded && !sparse) {
        return;
    }

    std::vector<Item*> resized;
    try {
        resized.resize(crowded ? buckets_.size() * 2 : buckets_.size() / 2);
    } catch (const std::bad_alloc&) {
        return;  // The old table is slower, and still right.
    }

    without_hits([&] {
        for (Item* next : buckets_) {
            while (Item* const item = next) {
                next = item->next_in_bucket;
                Item*& head = resized[bucket_of(item->id, resized.size())];
                item->next_in_bucket = head;
                head = item;
            }
        }
        buckets_.swap(resized);
    });
}

ItemChain ItemIndex::take_hit_items() noexcept {
    ItemChain items;
    for (std::size_t index = 0; index <= lane_mask_; ++index) {
        Lane& lane = lanes_[index];
        if (lane.hit_count.load(std::memory_order_relaxed) == lane.drained_hit_count) {
            continue;
        }

        ItemChain taken;
        {
            const std::lock_guard hold{lane.lock};
            taken.swap(lane.hit_items);
            lane.drained_hit_count = lane.hit_count.load(std::memory_order_relaxed);
        }
        items.splice_after(items.before_begin(), taken);
    }

    // A hit may restamp an item meanwhile. A merge sort of a list is safe with that, if not exact.
    items.sort([](const Item& a, const Item& b) {
        return a.hit_stamp.load(std::memory_order_relaxed) < b.hit_stamp.load(std::memory_order_relaxed);
    });
    return items;
}

SiblingList& ItemIndex::siblings_of(std::string_view group) noexcept {
    return groups_[std::hash<std::string_view>{}(group) % groups_.size()];
}

std::uint64_t ItemIndex::hit_count() const noexcept {
    std::uint64_t count = 0;
    for (const Lane& lane : lanes_) {
        count += lane.hit_count.load(std::memory_order_relaxed);
    }
    return count;
}

}  // namespace datacache::detail
