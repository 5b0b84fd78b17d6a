#include "memcache/src/room_search.hpp"

#include <algorithm>
#include <string>

namespace datacache::detail {

RoomSearch::RoomSearch(Memory& memory, Lock& lock, const Options& options, Listeners& listeners,
                       SearchLine& line, const Need& need) noexcept
    : memory_{memory},
      lock_{lock},
      options_{options},
      listeners_{listeners},
      line_{line},
      need_{need},
      used_at_start_{memory.budget.used_bytes()},
      served_seen_{line.served},
      time_left_{options.allocation_timeout} {}

bool RoomSearch::run() {
    while (true) {
        lock_.free_released();
        memory_.require_open();

        if (need_.shelf != nullptr && memory_.budget.shortfall(spare_bytes()) == 0) {
            reused_ = memory_.pool.take(*need_.shelf, need_.terms.state);
            if (reused_ != nullptr) {
                return succeed();
            }
        }
        if (can_never_fit()) {
            return give_up();
        }
        if (must_queue()) {
            join_line();
            lock_.wait_for(memory_.room_changed, std::chrono::milliseconds{50});
            continue;
        }

        shortfall_ = memory_.budget.shortfall(wanted_bytes());
        if (shortfall_ == 0 && !exceeds_max_items()) {
            if (!take_over_rather_than_grow()) {
                return succeed();
            }
        } else if (!free_something() && !wait_for_others()) {
            return give_up();
        }
    }
}

std::uint64_t RoomSearch::spare_bytes() const noexcept {
    const std::uint64_t bytes = need_.terms.spare_bytes;
    return bytes == 0 ? 0 : bytes + memory_.residents.overhead_bytes() + memory_.budget.headroom_bytes();
}

std::uint64_t RoomSearch::wanted_bytes() const noexcept {
    return need_.bytes + spare_bytes() + (need_.shelf != nullptr ? memory_.budget.headroom_bytes() : 0);
}

bool RoomSearch::can_never_fit() const noexcept {
    const std::uint64_t capacity = memory_.budget.capacity_bytes();
    return need_.bytes > capacity || wanted_bytes() + need_.growing_bytes > capacity;
}

bool RoomSearch::exceeds_max_items() const noexcept {
    const ItemIndex& index = memory_.residents.index();
    return need_.id != nullptr && index.size() >= options_.max_items && index.find(*need_.id) == nullptr;
}

bool RoomSearch::may_await_writes() const {
    return need_.terms.patience != Patience::none && memory_.can_await_writes();
}

bool RoomSearch::must_queue() const {
    if (line_.places.empty() || &line_.places.front() == &place_) {
        return false;
    }

    // Bookkeeping is tiny, and someone is looking at the screen for a read.
    const bool is_get = need_.terms.state == ItemState::reading && need_.terms.prefetch_job == 0;

    // Destroying a victim runs its handler, which may allocate while this thread has a place further up.
    const bool is_nested = std::any_of(line_.places.begin(), line_.places.end(), [this](const auto& place) {
        return place.thread == place_.thread && &place != &place_;
    });
    return need_.shelf != nullptr && !is_get && !is_nested && may_await_writes();
}

Item* RoomSearch::next_victim() {
    Skip skip = Skip::nothing;
    if (need_.terms.prefetch_job == 0) {
        // The order is exact on one thread. With others held up by the disk, a read does not wait with them.
        const bool others_wait = !line_.places.empty() && &line_.places.front() != &place_;
        if (need_.terms.patience == Patience::none || others_wait) {
            skip = Skip::within_priority;
        }
    }

    Item* victim = memory_.residents.next_victim(skip);
    if (victim != nullptr && victim->is_unwritten() && !memory_.can_await_writes()) {
        victim = memory_.residents.next_victim(Skip::everything);
    }

    const bool is_own_read =
        victim != nullptr && victim->entry.prefetched && victim->prefetch_job == need_.terms.prefetch_job;
    return is_own_read ? nullptr : victim;
}

bool RoomSearch::take_over_rather_than_grow() {
    const bool keep_small = options_.keep_footprint_small || memory_.pressure == Pressure::critical;
    if (!keep_small || need_.shelf == nullptr ||
        memory_.budget.used_bytes() + need_.bytes <= used_at_start_) {
        return false;
    }
    if (memory_.pool.release_oldest() > 0) {
        return true;
    }

    Item* const victim = next_victim();
    return victim != nullptr && remove(*victim);
}

bool RoomSearch::free_something() {
    if (shortfall_ > 0 && memory_.pool.release_oldest() > 0) {
        return true;
    }

    Item* const victim = next_victim();
    return victim != nullptr && !is_futile(*victim) && remove(*victim);
}

bool RoomSearch::is_futile(const Item& victim) {
    // Looking at every item pays only before evicting a good part of them.
    const std::uint64_t capacity = memory_.budget.capacity_bytes();
    if (checked_futility_ || shortfall_ <= std::max<std::uint64_t>(victim.entry.bytes, capacity / 8)) {
        return false;
    }

    const auto start = std::chrono::steady_clock::now();
    const std::uint64_t least_use = memory_.residents.held_bytes() + wanted_bytes();
    scan_time_ = std::chrono::steady_clock::now() - start;
    checked_futility_ = least_use <= capacity;
    if (!checked_futility_) {
        shortfall_ = least_use - capacity;
    }
    return !checked_futility_;
}

bool RoomSearch::remove(Item& victim) {
    if (!victim.is_unwritten()) {
        memory_.residents.evict(victim);
        return true;
    }

    memory_.writes.hurry(victim);
    if (!may_await_writes()) {
        return false;
    }
    join_line();
    lock_.await_batch();
    return true;
}

bool RoomSearch::wait_for_others() {
    const bool can_await_writes = may_await_writes();
    if (can_await_writes && shortfall_ > 0 && shortfall_ <= memory_.writes.reclaimable_bytes()) {
        memory_.writes.hurry_all();
        join_line();
        lock_.await_batch();
        return true;
    }
    if (need_.terms.patience != Patience::full) {
        return false;
    }

    leave_line();
    if (can_await_writes && memory_.writes.failure() && !retried_writes_) {
        retried_writes_ = true;  // The disk may have recovered since the last attempt.
        static_cast<void>(lock_.flush());
        return true;
    }

    if (next_listener_ != no_more_listeners) {
        bool called = false;
        lock_.unlocked([&] { called = listeners_.call_next(next_listener_, shortfall_).has_value(); });
        next_listener_ = called ? next_listener_ : no_more_listeners;
        return true;
    }

    const std::uint64_t queued_bytes = memory_.budget.bytes(Account::queued);
    if (!can_await_writes && queued_bytes > 0 && queued_bytes >= shortfall_) {
        // Not would_deadlock: a handler's write that fails for want of memory is tried again later.
        throw Error{ErrorCode::out_of_memory,
                    "only a write can make room for this allocation, and the writer is waiting for it"};
    }
    return wait_for_pins();
}

bool RoomSearch::wait_for_pins() {
    // While others of about this size get their turn, this one's will come.
    if (std::exchange(served_seen_, line_.served) != line_.served && 2 * line_.served_bytes >= need_.bytes) {
        time_left_ = options_.allocation_timeout;
    }
    if (time_left_.count() <= 0) {
        return false;
    }

    const auto start = std::chrono::steady_clock::now();
    lock_.wait_for(memory_.room_changed,
                   std::min<std::chrono::nanoseconds>(time_left_, std::chrono::hours{1}));
    if (scan_time_ > std::chrono::microseconds{20}) {
        // Every call of the cache wakes this one, which must not hold them all up by scanning each time.
        lock_.unlocked([this] { std::this_thread::sleep_for(10 * scan_time_); });
    }
    time_left_ -= std::chrono::steady_clock::now() - start;

    waited_ = true;
    checked_futility_ = false;
    return true;
}

void RoomSearch::join_line() noexcept {
    waited_ = true;
    if (!place_.hook.is_linked()) {
        line_.places.push_back(place_);
    }
}

void RoomSearch::leave_line() noexcept {
    if (place_.hook.is_linked()) {
        place_.hook.unlink();
        memory_.room_changed.notify_all();
    }
}

bool RoomSearch::succeed() noexcept {
    if (waited_) {
        ++line_.served;
        line_.served_bytes = need_.bytes;
    }
    return true;
}

bool RoomSearch::give_up() {
    if (need_.terms.patience != Patience::full) {
        return false;
    }

    const std::uint64_t asked = need_.asked_bytes != 0 ? need_.asked_bytes : need_.bytes;
    std::string message = "cannot allocate " + std::to_string(asked) + " bytes: the limit is " +
                          std::to_string(memory_.budget.limit_bytes()) + " bytes, and " +
                          std::to_string(memory_.residents.held_bytes()) + " bytes are pinned";
    if (can_never_fit()) {
        message += "; it can never fit beside the cache's own tables";
    } else if (exceeds_max_items()) {
        message += "; max_items is " + std::to_string(options_.max_items);
    } else if (const std::optional<Error>& failure = memory_.writes.failure()) {
        message += std::string{"; writing has failed: "} + failure->what();
    } else if (options_.eviction == Eviction::none && !options_.eviction_policy) {
        message += "; eviction is off";
    }
    throw Error{ErrorCode::out_of_memory, message};
}

}  // namespace datacache::detail
