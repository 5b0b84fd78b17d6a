#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "memcache/src/pool/allocator.hpp"

namespace datacache::detail {

/// What room is needed for.
struct Need {
    enum class Purpose : std::uint8_t { item, bookkeeping, giving_back };

    Purpose purpose = Purpose::bookkeeping;
    std::uint64_t bytes = 0;
    AllocationRequest request{};

    // For an item, a pooled one of this shelf, or with no shelf of this capacity, will do.
    Shelf* shelf = nullptr;
    std::size_t array_capacity = 0;

    const CacheId* new_id = nullptr;
    std::uint64_t asked_bytes = 0;  ///< For the error message, if not `bytes`.
    Skip skip = Skip::nothing;      ///< The least that the search looks past.
};

/// The one loop that makes room in the budget. It tries the pool, free space, other pooled buffers, victims
/// (written first if need be), the listeners, and at last a wait for pins. It holds no lock between steps.
class Allocator::RoomSearch {
public:
    RoomSearch(Allocator& allocator, const Need& need) noexcept;
    ~RoomSearch() { set_victim_rule(VictimRule::normal); }

    RoomSearch(const RoomSearch&) = delete;
    RoomSearch& operator=(const RoomSearch&) = delete;

    /// Returns whether the need was met: by `reused`, or else by `charge`.
    [[nodiscard]] bool run();

    Item* reused = nullptr;
    Charge charge;
    std::uint64_t freed_bytes = 0;

private:
    using Instant = std::chrono::steady_clock::time_point;
    static constexpr Listeners::Cursor no_more_listeners = ~Listeners::Cursor{0};

    [[nodiscard]] std::uint64_t spare_bytes() const noexcept;
    [[nodiscard]] std::uint64_t wanted_bytes() const noexcept;
    [[nodiscard]] bool can_never_fit() const noexcept;
    [[nodiscard]] bool is_urgent_read() const noexcept;
    [[nodiscard]] bool may_await_writes() const;
    [[nodiscard]] bool await_turn();
    [[nodiscard]] bool take_room();

    /// How far this need and the unwritten items reach into the room that is kept for reads.
    [[nodiscard]] std::uint64_t bytes_owed_to_reads() const;

    // Each returns whether it did something, after which all is looked at afresh.
    [[nodiscard]] bool free_something();
    [[nodiscard]] bool wait_for_unwritten(std::uint64_t bytes);
    [[nodiscard]] bool wait_for_others();
    [[nodiscard]] bool wait_for_pins();

    void set_victim_rule(VictimRule rule) noexcept;
    [[nodiscard]] bool give_up();

    const Options& options_;
    SharedParts& parts_;
    Listeners& listeners_;
    const Need& need_;
    WaiterQueue::Waiter waiter_;

    /// While this is set, the search takes over cached memory rather than use more than this.
    std::optional<std::uint64_t> footprint_bytes_;
    std::uint64_t shortfall_ = 0;
    std::uint64_t missing_bytes_ = 0;
    bool is_full_ = false;

    // The wait for pins
    std::chrono::nanoseconds time_left_;
    std::uint64_t least_missing_bytes_ = 0;
    Instant blocks_others_until_{};
    Instant blocks_others_again_{};
    VictimRule victim_rule_ = VictimRule::normal;
    bool has_had_enough_victims_ = false;

    Listeners::Cursor next_listener_ = 0;
    int waits_for_transit_ = 0;
    bool has_looked_again_ = false;
    bool has_retried_writes_ = false;
};

}  // namespace datacache::detail
