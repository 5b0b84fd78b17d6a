#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>

#include <datacache/options.hpp>

#include "memcache/src/pool/budget.hpp"
#include "memcache/src/table/item.hpp"

namespace datacache::detail {

/// Makes items, keeps unused ones for reuse on a shelf for each ItemGroup, and destroys them. Thread-safe.
/// Call it under no lock unless a function says otherwise, since destroying an item may run its handler.
class Pool {
public:
    /// `guard` is woken to call `release_idle`.
    Pool(const Options& options, Budget& budget, Workers& guard) noexcept;

    [[nodiscard]] Shelf& array_shelf(std::size_t capacity);

    /// A new item with no payload yet, paid for by all of `charge`. Give it one, or `destroy` it.
    /// Throws Error (closed).
    [[nodiscard]] Item& make(Shelf& shelf, std::size_t payload_bytes, Charge& charge, ItemState state);

    /// Counts an allocation that found nothing to `take`.
    void count_miss() noexcept { ++misses_; }

    /// The most recently used item of the shelf, or null. With no shelf it is an array of `array_capacity`,
    /// or a slightly larger one.
    [[nodiscard]] Item* take(Shelf* shelf, std::size_t array_capacity, ItemState state);

    /// Takes an item that is out of use. It is destroyed if it cannot or should not be kept.
    void put(Item& item) noexcept;
    void destroy(Item& item) noexcept;

    /// Adds an item to a chain that is bound for `put_all`. This may be called under a lock.
    void send(Item& item, ItemChain& chain) noexcept;
    void put_all(ItemChain& chain, bool keep = true) noexcept;

    /// Whether some thread has sent items whose memory is about to be available.
    [[nodiscard]] bool has_items_in_transit() const noexcept { return in_transit_ > 0; }

    /// Destroys some of the items that have been unused longest, aiming for `bytes`. Returns their bytes.
    std::uint64_t release(std::uint64_t bytes) noexcept;

    /// Destroys some of the items that have been unused for too long, and returns when to call again.
    [[nodiscard]] Delay release_idle() noexcept;

    /// While the pool is shut, it holds nothing.
    void set_open(bool open) noexcept;

    /// Shuts the pool for good, and keeps `owner` alive until the last item has been destroyed.
    void close(std::shared_ptr<void> owner) noexcept;

    void add_stats(Stats& stats) const;

private:
    [[nodiscard]] bool shelve(Item& item, bool is_in_transit) noexcept;
    void unshelve(Item& item) noexcept;
    void destroy(Item& item, bool is_in_transit) noexcept;
    void drop_user() noexcept;

    Budget& budget_;
    MemorySource& source_;
    const Clock& clock_;
    Workers& guard_;
    const std::chrono::milliseconds idle_time_;
    const CacheId no_id_;

    std::atomic<std::size_t> users_{1};  ///< The items, and the cache until it closes.
    std::atomic<std::size_t> in_transit_{0};
    std::shared_ptr<void> owner_;

    mutable std::mutex mutex_;
    std::map<std::size_t, Shelf> array_shelves_;
    Deadlines by_age_;
    std::uint64_t pooled_bytes_ = 0;
    std::uint64_t hits_ = 0;
    std::atomic<std::uint64_t> misses_{0};
    std::chrono::milliseconds last_deadline_ = std::chrono::milliseconds::min();
    bool open_ = true;
    bool closed_ = false;
    bool idle_check_pending_ = false;
};

/// Charges an item that a handle owns for a new size of its payload.
inline void set_payload_bytes(Item& item, std::size_t bytes, Charge& charge) noexcept {
    charge.spend(bytes, item.payload_bytes);
    item.entry.bytes = item.entry.bytes - std::exchange(item.payload_bytes, bytes) + bytes;
}

}  // namespace datacache::detail
