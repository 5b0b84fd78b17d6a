#include "memcache/src/eviction/eviction_order.hpp"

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

EvictionOrder::Victims* EvictionOrder::victims_with(const Item& item) noexcept {
    switch (item.standing) {
        case Standing::ready:
            return &level_of(item).ready;
        case Standing::unwritten:
            return &level_of(item).unwritten;
        case Standing::spared:
            return &level_of(item).spared;
        default:
            return nullptr;
    }
}

void EvictionOrder::add(Item& item) noexcept {
    ++size_;
    item.is_dismissed = false;
    item.prefetched_at = ++additions_;
    rank(item);
}

void EvictionOrder::rank(Item& item) noexcept {
    try {
        item.entry.key = item.id.hash();
        level_of(item).policy->on_add(item.entry);
        item.standing = Standing::ranked;
    } catch (...) {
        item.victim_serial = ++choices_;
        place(item);
    }
}

void EvictionOrder::remove(Item& item) noexcept {
    if (item.standing == Standing::ranked) {
        level_of(item).policy->on_remove(item.entry);
    }
    unplace(item);
    --size_;
}

void EvictionOrder::hit(Item& item, std::uint32_t count) noexcept {
    item.prefetch_job = 0;
    item.is_dismissed = false;
    if (item.standing == Standing::ranked) {
        level_of(item).policy->on_hit(item.entry, count);
        item.entry.prefetched = false;
    } else if (item.standing != Standing::outside && !keeps_choices_) {
        unplace(item);
        item.entry.prefetched = false;
        rank(item);
    }
}

void EvictionOrder::expect(Item& item, std::uint32_t prefetch_job) noexcept {
    item.prefetch_job = prefetch_job;
    item.is_dismissed = false;
    item.prefetched_at = additions_;
    if (item.standing != Standing::ranked) {
        unplace(item);
        item.victim_serial = ++choices_;
        place(item);
    }
}

void EvictionOrder::dismiss(Item& item) noexcept {
    if (item.standing == Standing::ranked) {
        level_of(item).policy->on_remove(item.entry);
    }
    unplace(item);
    item.prefetch_job = 0;
    item.is_dismissed = true;
    item.victim_serial = ++choices_;
    place(item);
}

bool EvictionOrder::is_expected(const Item& item) const noexcept {
    return item.prefetch_job != 0 && additions_ - item.prefetched_at <= size_;
}

void EvictionOrder::reconsider(Item& item) noexcept {
    if (item.standing != Standing::ranked && item.standing != Standing::outside) {
        unplace(item);
        place(item);
    }
}

void EvictionOrder::resize(Item& item, std::size_t bytes) noexcept {
    if (victims_with(item) != nullptr) {
        chosen_bytes_ = chosen_bytes_ - item.entry.bytes + bytes;
    }
    item.entry.bytes = bytes;
}

void EvictionOrder::place(Item& item) noexcept {
    if (item.watch_pins() || item.is_only_copy()) {
        item.standing = Standing::parked;
        return;
    }

    const Standing written = is_expected(item) ? Standing::spared : Standing::ready;
    item.standing = item.is_unwritten() ? Standing::unwritten : written;
    Victims& victims = *victims_with(item);
    victims.insert(victims.end(), item);
    chosen_bytes_ += item.entry.bytes;
}

void EvictionOrder::unplace(Item& item) noexcept {
    if (Victims* const victims = victims_with(item)) {
        victims->erase(victims->iterator_to(item));
        chosen_bytes_ -= item.entry.bytes;
    }
    item.standing = Standing::outside;
}

bool EvictionOrder::choose_one(Level& level) noexcept {
    EvictionEntry* const entry = level.policy->evict();
    if (entry != nullptr) {
        Item& item = *intrusive::get_parent_from_member(entry, &Item::entry);
        item.victim_serial = ++choices_;
        place(item);
    }
    return entry != nullptr;
}

bool EvictionOrder::choose_one() noexcept {
    return std::ranges::any_of(levels_, [this](Level& level) { return choose_one(level); });
}

Item* EvictionOrder::first_victim(Level& level, Skip skip) const noexcept {
    if (!level.spared.empty() && !is_expected(*level.spared.begin())) {
        return &*level.spared.begin();
    }

    Item* const ready = level.ready.empty() ? nullptr : &*level.ready.begin();
    if (skip != Skip::nothing || level.unwritten.empty()) {
        return ready;
    }

    Item& unwritten = *level.unwritten.begin();
    return ready != nullptr && ByChoice{}(*ready, unwritten) ? ready : &unwritten;
}

EvictionOrder::Search EvictionOrder::next_victim(Skip skip, std::size_t& steps) noexcept {
    for (Level& level : levels_) {
        do {
            if (Item* const victim = first_victim(level, skip)) {
                return {.victim = victim};
            }
            if (steps == 0) {
                return {.unfinished = true};
            }
            --steps;
        } while (choose_one(level));

        if (skip == Skip::within_priority && !level.unwritten.empty()) {
            return {.victim = &*level.unwritten.begin()};
        }
        if (!level.spared.empty()) {
            return {.victim = &*level.spared.begin()};
        }
    }
    return {};
}

Item* EvictionOrder::first_unwritten() noexcept {
    for (Level& level : levels_) {
        if (!level.unwritten.empty()) {
            return &*level.unwritten.begin();
        }
    }
    return nullptr;
}

}  // namespace datacache::detail
