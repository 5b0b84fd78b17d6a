#pragma once

#include <chrono>
#include <cstdint>
#include <thread>

#include <datacache/options.hpp>

#include "memcache/src/listeners.hpp"
#include "memcache/src/memory/memory.hpp"

namespace datacache::detail {

enum class Patience : std::uint8_t {
    none,
    for_writes,
    full,  ///< Also asks the listeners and waits for pins; then throws rather than return nothing.
};

/// Who wants memory, and how badly.
struct Terms {
    Patience patience = Patience::full;
    ItemState state = ItemState::owned;  ///< Or `reading`.
    std::uint32_t prefetch_job = 0;      ///< Not 0: spare what this job has read and nobody has used.

    /// Leaves room for a buffer that the caller needs next, so that callers cannot each hold half and wait.
    std::uint64_t spare_bytes = 0;
};

struct Need {
    std::uint64_t bytes = 0;
    Terms terms{};
    Shelf* shelf = nullptr;           ///< For a new item: one from this shelf's pool will do.
    const CacheId* id = nullptr;      ///< For an id that is to become resident, within `max_items`.
    std::uint64_t growing_bytes = 0;  ///< What the caller holds already, and is adding to.
    std::uint64_t asked_bytes = 0;    ///< For the error message, if not `bytes`.
};

/// What the searches of one cache share. Guarded by the cache's lock.
struct SearchLine {
    struct Place {
        std::thread::id thread = std::this_thread::get_id();
        ListHook hook;
    };

    /// Searches that wait for writes, in order, so that a large one is not starved by small ones.
    List<Place, &Place::hook> places;

    /// The searches that succeeded after waiting, and the latest one's size.
    std::uint64_t served = 0;
    std::uint64_t served_bytes = 0;
};

/// One attempt to make room in the budget: the pool, free space, other pooled buffers, victims (written
/// first if need be), the listeners, and at last a wait for pins. It lets go of the lock as it works, but
/// not between finding the room and returning.
class RoomSearch {
public:
    RoomSearch(Memory& memory, Lock& lock, const Options& options, Listeners& listeners, SearchLine& line,
               const Need& need) noexcept;

    /// Returns whether `need.bytes` can now be charged, or `reused` has an item.
    [[nodiscard]] bool run();
    [[nodiscard]] Item* reused() const noexcept { return reused_; }

private:
    static constexpr Listeners::Cursor no_more_listeners = ~Listeners::Cursor{0};

    [[nodiscard]] std::uint64_t spare_bytes() const noexcept;
    [[nodiscard]] std::uint64_t wanted_bytes() const noexcept;
    [[nodiscard]] bool can_never_fit() const noexcept;
    [[nodiscard]] bool exceeds_max_items() const noexcept;
    [[nodiscard]] bool may_await_writes() const;
    [[nodiscard]] bool must_queue() const;
    [[nodiscard]] bool is_futile(const Item& victim);
    [[nodiscard]] Item* next_victim();

    // Each returns whether it did something, after which all is looked at afresh.
    [[nodiscard]] bool take_over_rather_than_grow();
    [[nodiscard]] bool free_something();
    [[nodiscard]] bool remove(Item& victim);
    [[nodiscard]] bool wait_for_others();
    [[nodiscard]] bool wait_for_pins();

    void join_line() noexcept;
    void leave_line() noexcept;
    [[nodiscard]] bool succeed() noexcept;
    [[nodiscard]] bool give_up();

    Memory& memory_;
    Lock& lock_;
    const Options& options_;
    Listeners& listeners_;
    SearchLine& line_;
    const Need& need_;

    SearchLine::Place place_;
    Item* reused_ = nullptr;
    std::uint64_t shortfall_ = 0;
    std::uint64_t used_at_start_;
    std::uint64_t served_seen_;
    std::chrono::nanoseconds time_left_;
    std::chrono::nanoseconds scan_time_{0};
    Listeners::Cursor next_listener_ = 0;
    bool waited_ = false;
    bool checked_futility_ = false;
    bool retried_writes_ = false;
};

}  // namespace datacache::detail
