#include "memcache/src/pool/pool.hpp"

#include <limits>
#include <utility>

#include "memcache/internal/errors.hpp"
#include "memcache/src/inside_cache.hpp"
#include "memcache/src/pool/array_group.hpp"
#include "platform/src/memory/poison.hpp"

namespace datacache::detail {
namespace {

constexpr std::size_t releases_per_step = 64;

}  // namespace

Pool::Pool(const Options& options, Budget& budget, Workers& guard) noexcept
    : budget_{budget},
      source_{*options.memory_source},
      clock_{*options.clock},
      guard_{guard},
      idle_time_{options.pool_idle_time} {}

Shelf& Pool::array_shelf(std::size_t capacity) {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    Shelf& shelf = array_shelves_[capacity];
    if (!shelf.group) {
        shelf.group = std::make_unique<ArrayGroup>(source_, capacity);
        shelf.array_capacity = capacity;
    }
    return shelf;
}

Item& Pool::make(Shelf& shelf, std::size_t payload_bytes, Charge& charge, ItemState state) {
    auto made = std::make_unique<Item>();

    // Once the count has been zero, nothing keeps the pool alive for an item that outlives the cache.
    std::size_t users = users_;
    do {
        if (users == 0) {
            throw closed_error();
        }
    } while (!users_.compare_exchange_weak(users, users + 1));

    Item& item = *made.release();
    item.shelf = &shelf;
    item.state = state;
    item.payload_bytes = payload_bytes;
    item.entry.bytes = static_cast<std::size_t>(charge.bytes());
    charge.spend(charge.bytes());
    return item;
}

Item* Pool::take(Shelf* shelf, std::size_t array_capacity, ItemState state) {
    const std::lock_guard lock{mutex_};
    if (shelf == nullptr && !by_age_.empty()) {
        const std::size_t largest = array_capacity + array_capacity / 8;
        for (auto next = array_shelves_.lower_bound(array_capacity);
             shelf == nullptr && next != array_shelves_.end() && next->first <= largest; ++next) {
            shelf = next->second.reusable.empty() ? nullptr : &next->second;
        }
    }
    if (shelf == nullptr || shelf->reusable.empty()) {
        return nullptr;
    }

    Item& item = static_cast<Item&>(shelf->reusable.back());
    item.become(state);
    unshelve(item);
    ++hits_;
    return &item;
}

void Pool::put(Item& item) noexcept {
    if (!shelve(item, false)) {
        destroy(item);
    }
}

void Pool::send(Item& item, ItemChain& chain) noexcept {
    chain.push_back(item);
    ++in_transit_;
}

void Pool::put_all(ItemChain& chain, bool keep) noexcept {
    // The last item may take this pool with it, so nothing of the pool is used afterwards.
    chain.clear_and_dispose([this, keep](Item* item) {
        if (!keep || !shelve(*item, true)) {
            destroy(*item, true);
        }
    });
}

bool Pool::shelve(Item& item, bool is_in_transit) noexcept {
    if (!item.shelf->pooling || budget_.shortfall(0) > 0) {
        return false;
    }
    if (item.state == ItemState::retired) {
        const std::size_t freed = id_heap_bytes(item.id) + Metadata::destroy(item.metadata.exchange(nullptr));
        item.id = no_id_;
        item.entry.bytes -= freed;
        Charge{budget_}.spend(0, freed);
    }

    const std::lock_guard lock{mutex_};
    if (!open_) {
        return false;
    }
    item.become(ItemState::reusable);
    item.deadline = clock_.steady() + idle_time_;
    last_deadline_ = item.deadline;

    platform::poison(item.data, item.shelf->array_capacity);
    item.shelf->reusable.push_back(item);
    by_age_.push_back(item);
    pooled_bytes_ += item.entry.bytes;

    if (is_in_transit) {
        --in_transit_;
    }
    if (!std::exchange(idle_check_pending_, true)) {
        guard_.wake();
    }
    budget_.notify();
    return true;
}

void Pool::unshelve(Item& item) noexcept {
    item.group_hook.unlink();
    by_age_.erase(by_age_.iterator_to(item));
    pooled_bytes_ -= item.entry.bytes;
    platform::unpoison(item.data, item.shelf->array_capacity);
}

void Pool::destroy(Item& item) noexcept {
    destroy(item, false);
}

void Pool::destroy(Item& item, bool is_in_transit) noexcept {
    const std::size_t bytes = item.entry.bytes;
    item.become(ItemState::released);
    if (item.data != nullptr) {
        item.shelf->group->destroy_object(item.data);
    }
    delete &item;

    budget_.credit(bytes);
    if (is_in_transit) {
        --in_transit_;
        budget_.waiters().notify();
    }
    drop_user();
}

void Pool::drop_user() noexcept {
    if (--users_ == 0) {
        const std::shared_ptr<void> destroys_this = std::move(owner_);
    }
}

std::uint64_t Pool::release(std::uint64_t bytes) noexcept {
    ItemChain oldest;
    std::uint64_t released = 0;
    for (const std::lock_guard lock{mutex_};
         released < bytes && !by_age_.empty() && oldest.size() < releases_per_step;) {
        Item& item = *by_age_.begin();
        released += item.entry.bytes;
        unshelve(item);
        send(item, oldest);
    }
    put_all(oldest, false);
    return released;
}

Delay Pool::release_idle() noexcept {
    ItemChain idle;
    std::unique_lock lock{mutex_};
    const std::chrono::milliseconds now = clock_.steady();
    while (!by_age_.empty() && by_age_.begin()->deadline <= now && idle.size() < releases_per_step) {
        Item& item = *by_age_.begin();
        unshelve(item);
        send(item, idle);
    }

    // A busy pool is often empty for a moment, and must not wake the guard each time that it fills again.
    const std::chrono::milliseconds next = by_age_.empty() ? last_deadline_ : by_age_.begin()->deadline;
    const bool has_more = !by_age_.empty() && next <= now;
    idle_check_pending_ = has_more || next > now;
    const Delay delay = idle_check_pending_ ? Delay{std::max(next, now) - now} : std::nullopt;
    lock.unlock();

    const bool has_released = !idle.empty();
    put_all(idle, false);
    if (has_released && !has_more) {
        source_.purge();
    }
    return delay;
}

void Pool::set_open(bool open) noexcept {
    {
        const std::lock_guard lock{mutex_};
        open_ = open && !closed_;
    }
    while (!open && release(std::numeric_limits<std::uint64_t>::max()) > 0) {
    }
}

void Pool::close(std::shared_ptr<void> owner) noexcept {
    {
        const std::lock_guard lock{mutex_};
        owner_ = std::move(owner);
        closed_ = true;
    }
    set_open(false);
    drop_user();
}

void Pool::add_stats(Stats& stats) const {
    const std::lock_guard lock{mutex_};
    stats.pooled_bytes = pooled_bytes_;
    stats.pool_hits = hits_;
    stats.pool_misses = misses_;
}

}  // namespace datacache::detail
