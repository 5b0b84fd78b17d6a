#include "memcache/src/memory/pool.hpp"

#include <memory>

#include "memcache/src/memory/array_group.hpp"
#include "platform/src/memory/poison.hpp"

namespace datacache::detail {

Pool::Pool(Budget& budget, MemorySource& source, const Clock& clock, Signal& work,
           std::chrono::milliseconds idle_time) noexcept
    : budget_{budget}, source_{source}, clock_{clock}, work_{work}, idle_time_{idle_time} {}

Shelf& Pool::array_shelf(std::size_t capacity) {
    Shelf& shelf = array_shelves_[capacity];
    if (!shelf.group) {
        shelf.group = std::make_unique<ArrayGroup>(source_, capacity);
        shelf.array_capacity = capacity;
    }
    return shelf;
}

Shelf* Pool::stocked_shelf_like(Shelf& shelf) noexcept {
    if (!shelf.reusable.empty()) {
        return &shelf;
    }

    const std::size_t largest = shelf.array_capacity + shelf.array_capacity / 8;
    for (auto next = array_shelves_.upper_bound(shelf.array_capacity);
         next != array_shelves_.end() && next->first <= largest; ++next) {
        if (!next->second.reusable.empty()) {
            return &next->second;
        }
    }
    return nullptr;
}

Item* Pool::take(Shelf& shelf, ItemState state) {
    Shelf* const stocked = stocked_shelf_like(shelf);
    if (stocked == nullptr) {
        return nullptr;
    }

    Item& item = stocked->reusable.back();
    budget_.move(item, state);
    unshelve(item);
    return &item;
}

void Pool::put(Item& item) {
    if (!open_ || !item.shelf->pooling || budget_.shortfall(0) > 0) {
        release(item);
        return;
    }

    budget_.move(item, ItemState::reusable);
    budget_.recharge(item, item.entry.bytes - id_heap_bytes(item.id) - heap_bytes(item.metadata));
    item.id = no_id_;
    item.metadata.clear();
    item.deadline = clock_.steady() + idle_time_;
    last_deadline_ = item.deadline;

    platform::poison(item.data, item.shelf->array_capacity);
    item.shelf->reusable.push_back(item);
    by_age_.insert(by_age_.end(), item);

    if (!idle_check_pending_) {
        idle_check_pending_ = true;
        work_.raise();
    }
}

void Pool::release(Item& item) {
    budget_.move(item, ItemState::released);
    released_.push_front(item);
}

void Pool::unshelve(Item& item) noexcept {
    item.sibling_hook.unlink();
    by_age_.erase(by_age_.iterator_to(item));
    platform::unpoison(item.data, item.shelf->array_capacity);
}

std::size_t Pool::release_oldest() {
    if (by_age_.empty()) {
        return 0;
    }

    Item& item = *by_age_.begin();
    unshelve(item);
    release(item);
    return item.entry.bytes;
}

void Pool::release_all() {
    while (release_oldest() > 0) {
    }
}

Delay Pool::release_idle() {
    const std::chrono::milliseconds now = clock_.steady();
    while (!by_age_.empty() && by_age_.begin()->deadline <= now) {
        release_oldest();
    }

    // A busy pool is often empty for a moment, and must not wake the guard each time that it fills again.
    const std::chrono::milliseconds next = by_age_.empty() ? last_deadline_ : by_age_.begin()->deadline;
    idle_check_pending_ = next > now;
    return idle_check_pending_ ? Delay{next - now} : std::nullopt;
}

void Pool::set_open(bool open) {
    open_ = open;
    if (!open) {
        release_all();
    }
}

std::uint64_t Pool::destroy(ItemChain& items) noexcept {
    std::uint64_t bytes = 0;
    items.clear_and_dispose([&bytes](Item* item) {
        bytes += item->entry.bytes;
        item->shelf->group->destroy_object(item->data);
        delete item;
    });
    return bytes;
}

}  // namespace datacache::detail
