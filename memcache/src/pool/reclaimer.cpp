#include "memcache/src/pool/reclaimer.hpp"

#include <algorithm>
#include <limits>
#include <string>

#include "platform/src/arithmetic.hpp"

namespace datacache::detail {
namespace {

/// Hosts such as Android and iOS say when memory is short, and never when it is not.
constexpr std::chrono::seconds host_pressure_time{30};

constexpr std::size_t allowance_step_bytes = 64 << 10;

}  // namespace

Reclaimer::Reclaimer(SharedParts& parts, DiskAccess& disk, Allocator& allocator)
    : parts_{parts}, disk_{disk}, allocator_{allocator} {
    if (disk_.exists()) {
        allowance_bytes_ = base_allowance(parts_.budget.limit_bytes());
        parts_.budget.charge(allowance_bytes_);
        parts_.budget.set_aside(allowance_bytes_);
    }
}

std::size_t Reclaimer::base_allowance(std::uint64_t limit_bytes) noexcept {
    return static_cast<std::size_t>(
        std::clamp<std::uint64_t>(limit_bytes / 16, disk::min_allowance_bytes, 32 << 20));
}

void Reclaimer::trim() {
    parts_.table.require_open();
    if (parts_.writes.can_await_writer()) {
        parts_.table.apply_hits();
        static_cast<void>(parts_.writes.flush());  // What cannot be written stays, and `flush` will say why.
    }
    allocator_.give_back(parts_.budget.used_bytes(), Unwritten::skip);

    if (disk_.exists()) {
        disk_.lease()->trim();
    }
    parts_.source->purge();
}

void Reclaimer::set_limit(std::uint64_t bytes) {
    parts_.table.require_open();
    const std::uint64_t fixed_bytes =
        excess(parts_.budget.set_aside_bytes(), allowance_bytes_) + base_allowance(bytes);
    if (disk_.exists() && fixed_bytes >= bytes) {
        throw Error{ErrorCode::invalid_argument, "a memory_limit of " + std::to_string(bytes) +
                                                     " bytes is too small: writing objects and " +
                                                     "the disk's tables take " + std::to_string(fixed_bytes)};
    }

    parts_.budget.set_limit(bytes);
    fit_allowance();
    while (allocator_.give_back(parts_.budget.shortfall(0), Unwritten::wait) > 0) {
    }
    parts_.source->purge();
}

std::size_t Reclaimer::alert(std::size_t bytes, Unwritten unwritten) {
    std::uint64_t freed = allocator_.give_back(bytes, unwritten);
    if (freed < bytes) {
        parts_.writes.hurry_all();
    }
    parts_.source->purge();

    for (Listeners::Cursor next = 0; freed < bytes;) {
        const std::optional<std::size_t> more = allocator_.listeners().call_next(next, bytes - freed);
        if (!more) {
            break;
        }
        freed += std::min<std::uint64_t>(*more, std::numeric_limits<std::size_t>::max() - freed);
    }
    return static_cast<std::size_t>(freed);
}

void Reclaimer::set_system_pressure(Pressure level) {
    {
        const std::lock_guard lock{pressure_mutex_};
        system_pressure_ = level;
        parts_.table.set_pressure(std::max(system_pressure_, host_pressure_));
    }
    respond_to_pressure();
}

void Reclaimer::set_host_pressure(Pressure level) {
    if (level > Pressure::critical) {
        throw Error{ErrorCode::invalid_argument, "a pressure is none, moderate or critical"};
    }
    parts_.table.require_open();
    {
        const std::lock_guard lock{pressure_mutex_};
        host_pressure_ = level;
        host_pressure_end_ = parts_.clock->steady() + host_pressure_time;
        parts_.table.set_pressure(std::max(system_pressure_, host_pressure_));
    }
    parts_.guard_thread.wake();
    respond_to_pressure();
}

void Reclaimer::respond_to_pressure() {
    // Emptying the pool may run a handler, so no lock is held, and the level may change meanwhile.
    Pressure level = Pressure::none;
    do {
        level = parts_.table.pressure();
        parts_.pool.set_open(level == Pressure::none);
        parts_.writes.set_eager(level != Pressure::none);
    } while (level != parts_.table.pressure());

    if (level == Pressure::critical) {
        allocator_.give_back(parts_.budget.used_bytes(), Unwritten::skip);
        try {
            if (disk_.exists()) {
                disk_.lease()->trim();
            }
        } catch (...) {
            // It is closing, or cannot shrink: either way there is no more to give.
        }
    }
    if (level != Pressure::none) {
        parts_.source->purge();
    }
}

Delay Reclaimer::tend() {
    Delay next;
    if (std::unique_lock lock{pressure_mutex_}; host_pressure_ != Pressure::none) {
        next = host_pressure_end_ - parts_.clock->steady();
        if (next->count() <= 0) {
            next.reset();
            host_pressure_ = Pressure::none;
            parts_.table.set_pressure(system_pressure_);
            lock.unlock();
            respond_to_pressure();
        }
    }
    fit_allowance();

    Budget& budget = parts_.budget;
    if (above_low_mark_ || budget.is_above_high_mark()) {
        const std::uint64_t freed = allocator_.give_back(budget.bytes_above_low_mark(), Unwritten::stop);
        above_low_mark_ = budget.bytes_above_low_mark() > 0 && (freed > 0 || parts_.writes.size() > 0);
        next = freed > 0 ? std::chrono::milliseconds{0} : next;
        parts_.source->purge();
    }
    return sooner(sooner(next, parts_.table.expire()), parts_.pool.release_idle());
}

std::size_t Reclaimer::wanted_allowance() const noexcept {
    const std::uint64_t limit = parts_.budget.limit_bytes();
    const std::uint64_t asked = round_up(disk_.store()->memory_wanted_bytes(), allowance_step_bytes);
    return std::max(base_allowance(limit), static_cast<std::size_t>(std::min(asked, limit / 2)));
}

void Reclaimer::fit_allowance() {
    if (!disk_.exists()) {
        return;
    }

    Budget& budget = parts_.budget;
    budget.note_set_aside_in_use(disk_.store()->memory_bytes());
    if (const std::uint64_t growth = excess(wanted_allowance(), allowance_bytes_); growth > 0) {
        allocator_.give_back(budget.shortfall(growth), Unwritten::stop);
    }

    // The budget covers the larger of the old and the new while the store changes from one to the other.
    const std::lock_guard lock{allowance_mutex_};
    const std::size_t before = allowance_bytes_;
    std::size_t after = wanted_allowance();
    if (after > before) {
        const auto growth =
            static_cast<std::size_t>(excess(after - before, budget.shortfall(after - before)));
        after = budget.try_charge(growth) ? before + growth : before;
        budget.set_aside(after - before);
    }

    const std::size_t covered = std::max(before, after);
    try {
        if (after != before) {
            disk_.lease()->set_memory_allowance(after);
        }
    } catch (...) {
        after = before;
    }
    if (covered > after) {
        budget.release_set_aside(covered - after);
    }
    allowance_bytes_ = after;
}

}  // namespace datacache::detail
