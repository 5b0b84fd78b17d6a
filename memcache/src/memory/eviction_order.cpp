#include "memcache/src/memory/eviction_order.hpp"

#include <algorithm>

#include <boost/intrusive/parent_from_member.hpp>

#include <datacache/error.hpp>

namespace datacache::detail {

EvictionOrder::EvictionOrder(const EvictionPolicyFactory& make_policy) {
    for (Level& level : levels_) {
        level.policy = make_policy();
        if (!level.policy) {
            throw Error{ErrorCode::invalid_argument, "Options::eviction_policy returned null"};
        }
        bytes_per_item_ = std::max(bytes_per_item_, level.policy->bytes_per_entry());
    }
}

EvictionOrder::Level& EvictionOrder::level_of(const Item& item) noexcept {
    return levels_[static_cast<std::size_t>(item.priority)];
}

void EvictionOrder::add(Item& item) noexcept {
    try {
        item.entry.key = item.id.hash();
        level_of(item).policy->on_add(item.entry);
        item.standing = Standing::ranked;
    } catch (...) {
        choose(item);
    }
}

void EvictionOrder::remove(Item& item) noexcept {
    Level& level = level_of(item);
    if (item.standing == Standing::ranked) {
        level.policy->on_remove(item.entry);
    } else if (item.standing == Standing::ready) {
        level.ready.erase(level.ready.iterator_to(item));
    } else if (item.standing == Standing::unwritten) {
        level.unwritten.erase(level.unwritten.iterator_to(item));
    }
    item.standing = Standing::outside;
}

void EvictionOrder::hit(Item& item, std::uint32_t count) noexcept {
    if (item.standing == Standing::ranked) {
        level_of(item).policy->on_hit(item.entry, count);
        item.entry.prefetched = false;
    } else if (item.standing != Standing::outside) {
        remove(item);
        item.entry.prefetched = false;
        add(item);
    }
}

void EvictionOrder::reconsider(Item& item) noexcept {
    if (item.standing != Standing::ranked && item.standing != Standing::outside) {
        remove(item);
        place(item);
    }
}

void EvictionOrder::choose(Item& item) noexcept {
    item.victim_serial = ++choices_;
    place(item);
}

void EvictionOrder::place(Item& item) noexcept {
    if (item.watch_pins() || item.is_stranded()) {
        item.standing = Standing::parked;
    } else if (item.is_unwritten()) {
        item.standing = Standing::unwritten;
        level_of(item).unwritten.insert(item);
    } else {
        item.standing = Standing::ready;
        level_of(item).ready.insert(item);
    }
}

bool EvictionOrder::choose_one(Level& level) noexcept {
    EvictionEntry* const entry = level.policy->evict();
    if (entry != nullptr) {
        choose(*intrusive::get_parent_from_member(entry, &Item::entry));
    }
    return entry != nullptr;
}

Item* EvictionOrder::first_victim(Level& level, Skip skip) noexcept {
    Item* const ready = level.ready.empty() ? nullptr : &*level.ready.begin();
    if (skip != Skip::nothing || level.unwritten.empty()) {
        return ready;
    }

    Item& unwritten = *level.unwritten.begin();
    return ready != nullptr && ByChoice{}(*ready, unwritten) ? ready : &unwritten;
}

Item* EvictionOrder::next_victim(Skip skip) noexcept {
    for (Level& level : levels_) {
        do {
            if (Item* const victim = first_victim(level, skip)) {
                return victim;
            }
        } while (choose_one(level));

        if (skip == Skip::within_priority && !level.unwritten.empty()) {
            return &*level.unwritten.begin();
        }
    }
    return nullptr;
}

void EvictionOrder::choose_all() noexcept {
    for (Level& level : levels_) {
        while (choose_one(level)) {
        }
    }
}

Item* EvictionOrder::next_ready() noexcept {
    for (Level& level : levels_) {
        if (!level.ready.empty()) {
            return &*level.ready.begin();
        }
    }
    return nullptr;
}

}  // namespace datacache::detail
