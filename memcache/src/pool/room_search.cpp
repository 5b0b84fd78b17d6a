#include "memcache/src/pool/room_search.hpp"

#include <algorithm>
#include <string>

#include "memcache/internal/interruption.hpp"
#include "platform/src/arithmetic.hpp"

namespace datacache::detail {
namespace {

using namespace std::chrono_literals;
using Blocks = WaiterQueue::Blocks;
using Purpose = Need::Purpose;

/// No wait for the writer or for a turn is longer, since the writer may come to wait for this thread.
constexpr auto longest_unchecked_wait = 50ms;

/// The first request that waits for pins keeps later ones waiting while pins keep dropping. They may hold the
/// very pins that it needs, so it lets them pass after this long with no progress, and tries again later.
constexpr auto blocking_time = 100ms;
constexpr auto blocking_interval = 1s;

/// Unwritten items leave this part of the budget alone, so that a disk that has filled can still be read.
constexpr std::uint64_t read_room_divisor = 8;

}  // namespace

Allocator::RoomSearch::RoomSearch(Allocator& allocator, const Need& need) noexcept
    : charge{allocator.parts_.budget},
      options_{allocator.options_},
      parts_{allocator.parts_},
      listeners_{*allocator.listeners_},
      need_{need},
      waiter_{parts_.budget.waiters(), need.request.state == ItemState::reading},
      time_left_{options_.allocation_timeout} {
    if (need.purpose == Purpose::item &&
        (options_.keep_footprint_small || parts_.table.pressure() == Pressure::critical)) {
        footprint_bytes_ = parts_.budget.used_bytes();
    }
}

bool Allocator::RoomSearch::run() {
    while (true) {
        if (need_.purpose != Purpose::giving_back) {
            parts_.table.require_open();
            if (can_never_fit()) {
                return give_up();
            }
        }

        if (!await_turn()) {
            if (need_.request.wait == WaitPolicy::never) {
                return false;
            }
        } else if (const std::uint64_t owed = bytes_owed_to_reads(); owed != 0) {
            if (!wait_for_unwritten(owed)) {
                return give_up();
            }
        } else if (take_room()) {
            waiter_.note_served(need_.bytes);
            return true;
        } else if (!free_something() && !wait_for_others()) {
            return give_up();
        }

        if (need_.request.wait != WaitPolicy::never && need_.purpose != Purpose::giving_back) {
            Interruptible::check();
        }
    }
}

std::uint64_t Allocator::RoomSearch::spare_bytes() const noexcept {
    const std::uint64_t bytes = need_.request.spare_bytes;
    return bytes == 0 ? 0 : bytes + parts_.table.overhead_bytes() + parts_.budget.headroom_bytes();
}

std::uint64_t Allocator::RoomSearch::wanted_bytes() const noexcept {
    return need_.bytes + spare_bytes() +
           (need_.purpose == Purpose::item ? parts_.budget.headroom_bytes() : 0);
}

bool Allocator::RoomSearch::can_never_fit() const noexcept {
    const std::uint64_t capacity = parts_.budget.capacity_bytes();
    return need_.bytes > capacity || wanted_bytes() + need_.request.held_bytes > capacity;
}

bool Allocator::RoomSearch::is_urgent_read() const noexcept {
    const AllocationRequest& request = need_.request;
    return request.state == ItemState::reading &&
           (request.others_waiting == nullptr || *request.others_waiting > 0);
}

bool Allocator::RoomSearch::may_await_writes() const {
    return need_.request.wait != WaitPolicy::never && parts_.writes.can_await_writer();
}

bool Allocator::RoomSearch::await_turn() {
    // Bookkeeping is tiny, and whoever needs it holds memory that those in the queue may be waiting for.
    WaiterQueue& waiters = parts_.budget.waiters();
    if (waiters.empty() || need_.purpose != Purpose::item) {
        waiter_.skip_turn();
        return true;
    }
    if (!may_await_writes()) {
        waiter_.skip_turn();
        return need_.request.wait != WaitPolicy::never || !waiters.is_blocked();
    }
    return waiter_.await_turn(longest_unchecked_wait);
}

bool Allocator::RoomSearch::take_room() {
    Budget& budget = parts_.budget;
    if (need_.purpose == Purpose::giving_back) {
        shortfall_ = excess(need_.bytes, freed_bytes);
        return shortfall_ == 0 || parts_.table.is_closed();
    }

    if (need_.purpose == Purpose::item && budget.shortfall(spare_bytes()) == 0) {
        reused = parts_.pool.take(need_.shelf, need_.array_capacity, need_.request.state);
        if (reused != nullptr) {
            return true;
        }
    }

    shortfall_ = budget.shortfall(wanted_bytes());
    is_full_ = need_.new_id != nullptr && parts_.table.is_full_for(*need_.new_id);
    const bool would_grow = footprint_bytes_ && budget.used_bytes() + need_.bytes > *footprint_bytes_;
    if (shortfall_ > 0 || is_full_ || would_grow ||
        !budget.try_charge(need_.bytes, wanted_bytes() - need_.bytes)) {
        return false;
    }
    charge = Charge{budget, need_.bytes};
    return true;
}

std::uint64_t Allocator::RoomSearch::bytes_owed_to_reads() const {
    const WriteQueue& writes = parts_.writes;
    if (need_.purpose != Purpose::item || need_.request.state == ItemState::reading || writes.size() == 0) {
        return 0;
    }
    const std::uint64_t capacity = parts_.budget.capacity_bytes();
    const std::uint64_t unwritten = writes.item_bytes() + std::uint64_t{writes.size()} * least_change_bytes;

    // A huge need counts as half of the budget, or it would wait for an empty queue, which may never come.
    const std::uint64_t owed =
        excess(unwritten + std::min(need_.bytes, capacity / 2), capacity - capacity / read_room_divisor);

    // Whoever cannot wait for a writer that is still making progress is not held back.
    const bool is_held_back =
        owed != 0 && (may_await_writes() || (writes.can_await_writer() && writes.failure()));
    return is_held_back ? owed : 0;
}

bool Allocator::RoomSearch::wait_for_unwritten(std::uint64_t bytes) {
    if (parts_.writes.failure()) {
        shortfall_ = missing_bytes_ = bytes;
        return wait_for_others();
    }
    parts_.writes.hurry_all();
    waiter_.await_change(Blocks::all_but_reads, longest_unchecked_wait);
    return true;
}

bool Allocator::RoomSearch::free_something() {
    const bool only_keeps_small = shortfall_ == 0 && !is_full_;
    if (only_keeps_small && !footprint_bytes_) {
        return true;  // Another thread took the room just now.
    }

    const std::uint64_t bytes = std::max<std::uint64_t>(shortfall_, 1);
    if (const std::uint64_t released = shortfall_ > 0 || !is_full_ ? parts_.pool.release(bytes) : 0) {
        freed_bytes += released;
        return true;
    }

    // On one thread an allocation evicts in the exact order. A read takes any victim that needs no write.
    Skip skip = need_.skip;
    if (is_urgent_read() || (parts_.writes.size() > 0 && !parts_.writes.can_await_writer())) {
        skip = Skip::everything;
    } else if (need_.purpose != Purpose::giving_back && need_.request.others_waiting == nullptr &&
               (need_.request.wait == WaitPolicy::never ||
                (need_.purpose == Purpose::bookkeeping && !parts_.budget.waiters().empty()))) {
        skip = Skip::within_priority;
    }

    const bool gives_back = need_.purpose == Purpose::giving_back;
    const EvictionResult result = parts_.table.evict({.bytes = bytes,
                                                      .all_or_nothing = !gives_back && shortfall_ > 0,
                                                      .keeps_buffers = !gives_back,
                                                      .skip = skip,
                                                      .prefetch_job = need_.request.prefetch_job});
    freed_bytes += gives_back ? result.evicted_bytes : 0;
    missing_bytes_ = result.missing_bytes;
    if (result.next == EvictionResult::Next::go_on) {
        has_looked_again_ = has_looked_again_ && result.evicted_bytes == 0;
        return true;
    }

    has_had_enough_victims_ = has_had_enough_victims_ || (missing_bytes_ == 0 && shortfall_ > 0);
    if (result.next == EvictionResult::Next::await_writes && may_await_writes()) {
        const bool blocks_all = victim_rule_ != VictimRule::normal;
        waiter_.await_change(blocks_all ? Blocks::everybody : Blocks::all_but_reads,
                             need_.request.others_waiting != nullptr ? 1ms : longest_unchecked_wait);
        has_looked_again_ = false;
        return true;
    }

    footprint_bytes_.reset();
    return only_keeps_small;
}

bool Allocator::RoomSearch::wait_for_others() {
    constexpr int max_waits_for_transit = 200;  // A handler that is destroying the item may be the caller.
    if (need_.request.wait != WaitPolicy::never && parts_.pool.has_items_in_transit() &&
        ++waits_for_transit_ < max_waits_for_transit) {
        waiter_.await_change(victim_rule_ != VictimRule::normal ? Blocks::everybody : Blocks::nobody, 1ms);
        has_looked_again_ = false;
        return true;
    }

    // The pool and the table are looked at one after the other, so an item may have slipped between them.
    if (!std::exchange(has_looked_again_, true)) {
        return true;
    }
    if (need_.request.wait != WaitPolicy::for_pins) {
        return false;
    }

    const bool can_await_writer = parts_.writes.can_await_writer();
    if (can_await_writer && parts_.writes.failure() && !std::exchange(has_retried_writes_, true)) {
        waiter_.stand_aside();
        static_cast<void>(parts_.writes.flush());  // The disk may have recovered since the last attempt.
        return true;
    }
    if (next_listener_ != no_more_listeners) {
        waiter_.stand_aside();
        next_listener_ =
            listeners_.call_next(next_listener_, shortfall_) ? next_listener_ : no_more_listeners;
        return true;
    }

    const std::uint64_t queued_bytes = can_await_writer ? 0 : parts_.table.stats().queued_bytes;
    if (queued_bytes > 0 && queued_bytes >= shortfall_) {
        // Not would_deadlock: a handler's write that fails for want of memory is tried again later.
        throw Error{ErrorCode::out_of_memory,
                    "only a write can make room for this allocation, and the writer is waiting for it"};
    }
    return wait_for_pins();
}

bool Allocator::RoomSearch::wait_for_pins() {
    // While others of about this size get their turn, this one's will come.
    if (waiter_.has_seen_served(need_.bytes)) {
        time_left_ = options_.allocation_timeout;
    }
    if (time_left_.count() <= 0) {
        return false;
    }

    const Instant start = std::chrono::steady_clock::now();
    if (!is_full_ && waiter_.is_first()) {
        if (start >= blocks_others_again_) {
            has_had_enough_victims_ = false;
        }
        if (start >= blocks_others_again_ || missing_bytes_ < least_missing_bytes_) {
            least_missing_bytes_ = missing_bytes_;
            blocks_others_until_ = start + blocking_time;
            blocks_others_again_ = start + blocking_interval;
        }
    }

    // Once enough items have each been seen unpinned, evicting them is not in vain, though they are seldom
    // unpinned all at once.
    const bool blocks = start < blocks_others_until_;
    const VictimRule rule =
        has_had_enough_victims_ ? VictimRule::leaves_when_unpinned : VictimRule::stays_chosen;
    set_victim_rule(blocks ? rule : VictimRule::normal);

    const std::chrono::nanoseconds idle_time =
        Interruptible::is_active() ? Interruptible::interval : blocking_interval;
    const std::chrono::nanoseconds time = blocks ? blocks_others_until_ - start : idle_time;
    waiter_.await_change(blocks ? Blocks::everybody : Blocks::nobody, std::min(time, time_left_));
    time_left_ -= std::chrono::steady_clock::now() - start;
    return true;
}

void Allocator::RoomSearch::set_victim_rule(VictimRule rule) noexcept {
    if (std::exchange(victim_rule_, rule) != rule) {
        parts_.table.set_victim_rule(rule);
    }
}

bool Allocator::RoomSearch::give_up() {
    if (need_.request.wait != WaitPolicy::for_pins) {
        return false;
    }

    const std::uint64_t asked = need_.asked_bytes != 0 ? need_.asked_bytes : need_.bytes;
    std::string message = "cannot allocate " + std::to_string(asked) + " bytes: the limit is " +
                          std::to_string(parts_.budget.limit_bytes()) + " bytes";
    if (asked > parts_.budget.limit_bytes()) {
        throw Error{ErrorCode::out_of_memory,
                    message + "; it can never fit, as it is larger than the budget"};
    }
    if (can_never_fit()) {
        const std::uint64_t held = need_.request.held_bytes;
        throw Error{
            ErrorCode::out_of_memory,
            message + "; it can never fit beside the cache's own tables" +
                (held != 0 ? " and the " + std::to_string(held) + " bytes that it needs pinned" : "")};
    }

    const std::uint64_t evictable_bytes = missing_bytes_ != 0 ? excess(shortfall_, missing_bytes_) : 0;
    message += ", and " + std::to_string(excess(parts_.budget.used_bytes(), evictable_bytes)) +
               " bytes are pinned or cannot be evicted";
    if (is_full_) {
        message += "; max_items is " + std::to_string(options_.max_items);
    } else if (const std::optional<Error> failure = parts_.writes.failure()) {
        message += std::string{"; writing has failed: "} + failure->what();
    } else if (options_.eviction == Eviction::none && !options_.eviction_policy) {
        message += "; eviction is off";
    }
    throw Error{ErrorCode::out_of_memory, message};
}

}  // namespace datacache::detail
