#include "memcache/src/reclaimer.hpp"

#include <algorithm>
#include <limits>
#include <string>

#include "memcache/src/memory/array_group.hpp"
#include "platform/src/arithmetic.hpp"

namespace datacache::detail {
namespace {

/// Hosts such as Android and iOS say when memory is short, and never when it is not.
constexpr std::chrono::seconds host_pressure_time{30};

constexpr std::size_t allowance_step_bytes = 64 << 10;

}  // namespace

Reclaimer::Reclaimer(Memory& memory, DiskAccess& disk, Listeners& listeners)
    : memory_{memory}, disk_{disk}, listeners_{listeners} {
    if (disk_.exists()) {
        const Lock lock{memory_};
        allowance_bytes_ = base_allowance(memory_.budget.limit_bytes());
        memory_.budget.set_aside(allowance_bytes_);
    }
}

std::size_t Reclaimer::base_allowance(std::uint64_t limit_bytes) noexcept {
    return static_cast<std::size_t>(
        std::clamp<std::uint64_t>(limit_bytes / 16, disk::min_allowance_bytes, 32 << 20));
}

void Reclaimer::trim() {
    {
        Lock lock{memory_};
        memory_.require_open();
        if (memory_.can_await_writes()) {
            static_cast<void>(lock.flush());  // What cannot be written stays, and `flush` will say why.
        }
        shed(memory_, lock, memory_.budget.used_bytes(), Unwritten::skip);
    }

    if (disk_.exists()) {
        disk_.lease()->trim();
    }
    memory_.source->purge();
}

void Reclaimer::set_limit(std::uint64_t bytes) {
    {
        Lock lock{memory_};
        memory_.require_open();
        const std::uint64_t fixed_bytes = memory_.budget.set_aside_bytes() - allowance_bytes_;
        if (disk_.exists() && fixed_bytes + base_allowance(bytes) >= bytes) {
            throw Error{ErrorCode::invalid_argument, "a memory_limit of " + std::to_string(bytes) +
                                                         " bytes is too small: writing objects and " +
                                                         "the disk's tables take " +
                                                         std::to_string(fixed_bytes + base_allowance(bytes))};
        }

        memory_.budget.set_limit(bytes);
        fit_allowance(lock);
        shed(memory_, lock, memory_.budget.shortfall(0), Unwritten::wait);
        if (memory_.budget.shortfall(0) > 0) {
            shed(memory_, lock, memory_.budget.shortfall(0), Unwritten::wait);  // Writes ended meanwhile.
        }
    }
    memory_.source->purge();
}

std::size_t Reclaimer::alert(std::size_t bytes, Unwritten unwritten) {
    std::uint64_t freed = 0;
    {
        Lock lock{memory_};
        freed = shed(memory_, lock, bytes, unwritten);
        if (freed < bytes) {
            memory_.writes.hurry_all();
        }
    }
    memory_.source->purge();

    for (Listeners::Cursor next = 0; freed < bytes;) {
        const std::optional<std::size_t> more = listeners_.call_next(next, bytes - freed);
        if (!more) {
            break;
        }
        freed += std::min<std::uint64_t>(*more, std::numeric_limits<std::size_t>::max() - freed);
    }
    return static_cast<std::size_t>(freed);
}

void Reclaimer::set_system_pressure(Pressure level) {
    Lock lock{memory_};
    system_pressure_ = level;
    respond_to_pressure(lock);
}

void Reclaimer::set_host_pressure(Pressure level) {
    if (level > Pressure::critical) {
        throw Error{ErrorCode::invalid_argument, "a pressure is none, moderate or critical"};
    }

    Lock lock{memory_};
    memory_.require_open();
    host_pressure_ = level;
    host_pressure_end_ = memory_.clock->steady() + host_pressure_time;
    respond_to_pressure(lock);
}

void Reclaimer::respond_to_pressure(Lock& lock) {
    if (memory_.closed) {
        return;
    }

    const Pressure level = std::max(system_pressure_, host_pressure_);
    memory_.pressure = level;
    memory_.pool.set_open(level == Pressure::none);
    memory_.writes.set_eager(level != Pressure::none);
    if (level == Pressure::none) {
        return;
    }

    if (level == Pressure::critical) {
        memory_.residents.condemn_all();
        memory_.residents.evict_condemned();
    }
    lock.free_released();
    lock.unlocked([&] {
        try {
            if (level == Pressure::critical && disk_.exists()) {
                disk_.lease()->trim();
            }
        } catch (...) {
            // It is closing, or cannot shrink: either way there is no more to give.
        }
        memory_.source->purge();
    });
}

Delay Reclaimer::tend() {
    Lock lock{memory_};
    const std::chrono::milliseconds now = memory_.clock->steady();
    if (host_pressure_ != Pressure::none && host_pressure_end_ <= now) {
        host_pressure_ = Pressure::none;
        respond_to_pressure(lock);
    }

    fit_allowance(lock);
    shed_above_marks(lock);

    Delay next = memory_.residents.expire();
    next = sooner(next, memory_.pool.release_idle());
    if (host_pressure_ != Pressure::none) {
        next = sooner(next, host_pressure_end_ - now);
    }
    if (memory_.pressure == Pressure::critical) {
        memory_.residents.evict_condemned();
    }

    if (memory_.pool.has_released()) {
        lock.free_released();
        lock.unlocked([this] { memory_.source->purge(); });
    }
    return next;
}

void Reclaimer::shed_above_marks(Lock& lock) {
    if (above_low_mark_ || memory_.budget.is_above_high_mark()) {
        shed(memory_, lock, memory_.budget.bytes_above_low_mark(), Unwritten::stop);
        above_low_mark_ = memory_.budget.bytes_above_low_mark() > 0 && memory_.writes.size() > 0;
    }
}

std::size_t Reclaimer::wanted_allowance() const noexcept {
    const std::uint64_t limit = memory_.budget.limit_bytes();
    const std::uint64_t asked = round_up(disk_.store()->memory_wanted_bytes(), allowance_step_bytes);
    return std::max(base_allowance(limit), static_cast<std::size_t>(std::min(asked, limit / 2)));
}

void Reclaimer::fit_allowance(Lock& lock) {
    if (!disk_.exists()) {
        return;
    }

    Budget& budget = memory_.budget;
    budget.note_set_aside_in_use(disk_.store()->memory_bytes());
    if (const std::size_t wanted = wanted_allowance(); wanted > allowance_bytes_) {
        shed(memory_, lock, budget.shortfall(wanted - allowance_bytes_), Unwritten::stop);
    }
    while (changing_allowance_) {
        lock.wait(memory_.room_changed);
    }

    // The budget covers the larger of the old and the new while the store changes from one to the other.
    const std::size_t before = allowance_bytes_;
    std::size_t after = wanted_allowance();
    if (after > before) {
        after -= static_cast<std::size_t>(
            std::min<std::uint64_t>(budget.shortfall(after - before), after - before));
    }
    if (after == before || memory_.closed) {
        return;
    }

    changing_allowance_ = true;
    allowance_bytes_ = std::max(before, after);
    budget.set_aside(budget.set_aside_bytes() - before + allowance_bytes_);
    lock.unlocked([&] {
        try {
            disk_.lease()->set_memory_allowance(after);
        } catch (...) {
            after = before;
        }
    });
    budget.set_aside(budget.set_aside_bytes() - allowance_bytes_ + after);
    allowance_bytes_ = after;
    changing_allowance_ = false;
    memory_.room_changed.notify_all();
}

}  // namespace datacache::detail
