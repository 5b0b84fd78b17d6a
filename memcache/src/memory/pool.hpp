#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>

#include <datacache/clock.hpp>
#include <datacache/memory_source.hpp>

#include "memcache/src/memory/budget.hpp"
#include "memcache/src/memory/item.hpp"
#include "memcache/src/memory/signal.hpp"

namespace datacache::detail {

/// Keeps unused items for reuse, a shelf for each ItemGroup. Used under the cache's lock.
///
/// It frees nothing itself, since that is slow and may run a handler: what it releases stays charged until
/// a Lock has destroyed it, outside the lock.
class Pool {
public:
    /// `work` wakes whoever calls `release_idle`.
    Pool(Budget& budget, MemorySource& source, const Clock& clock, Signal& work,
         std::chrono::milliseconds idle_time) noexcept;

    [[nodiscard]] Shelf& array_shelf(std::size_t capacity);

    /// The most recently used item of the shelf or, for arrays, of a slightly larger one; or null.
    [[nodiscard]] Item* take(Shelf& shelf, ItemState state);

    /// Takes an unpinned item that is out of use. Releases it if it cannot or should not be kept.
    void put(Item& item);
    void release(Item& item);

    /// Releases the item that has been unused longest. Returns its bytes, or 0 if there is none.
    std::size_t release_oldest();
    void release_all();
    [[nodiscard]] Delay release_idle();

    /// While the pool is shut, it holds nothing.
    void set_open(bool open);

    [[nodiscard]] bool has_released() const noexcept { return !released_.empty(); }
    [[nodiscard]] ItemChain take_released() noexcept { return std::move(released_); }

    /// Frees released items, without the lock. Returns the bytes to credit.
    static std::uint64_t destroy(ItemChain& items) noexcept;

private:
    [[nodiscard]] Shelf* stocked_shelf_like(Shelf& shelf) noexcept;
    void unshelve(Item& item) noexcept;

    Budget& budget_;
    MemorySource& source_;
    const Clock& clock_;
    Signal& work_;
    std::chrono::milliseconds idle_time_;

    std::map<std::size_t, Shelf> array_shelves_;
    Deadlines by_age_;
    ItemChain released_;
    CacheId no_id_;
    std::chrono::milliseconds last_deadline_ = std::chrono::milliseconds::min();
    bool open_ = true;
    bool idle_check_pending_ = false;
};

}  // namespace datacache::detail
