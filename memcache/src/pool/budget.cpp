#include "memcache/src/pool/budget.hpp"

#include <algorithm>

#include "platform/src/arithmetic.hpp"

namespace datacache::detail {
namespace {

constexpr std::uint64_t max_headroom_bytes = 32 << 10;

}  // namespace

bool Budget::try_charge(std::uint64_t bytes, std::uint64_t spare_bytes) noexcept {
    std::uint64_t total = total_bytes_;
    do {
        if (total + bytes + spare_bytes > limit_bytes_) {
            return false;
        }
    } while (bytes != 0 && !total_bytes_.compare_exchange_weak(total, total + bytes));

    note_peak();
    if (is_above_high_mark()) {
        guard_.wake();
    }
    return true;
}

void Budget::credit(std::uint64_t bytes) noexcept {
    total_bytes_ -= bytes;
    waiters_.notify();
}

void Budget::notify() noexcept {
    waiters_.notify();
    if (is_above_high_mark()) {
        guard_.wake();
    }
}

void Budget::set_limit(std::uint64_t bytes) noexcept {
    limit_bytes_ = bytes;
    notify();
}

void Budget::release_set_aside(std::uint64_t bytes) noexcept {
    set_aside_bytes_ -= bytes;
    credit(bytes);
}

void Budget::note_set_aside_in_use(std::uint64_t bytes) noexcept {
    set_aside_in_use_ = bytes;
    note_peak();
}

void Budget::note_peak() noexcept {
    // One load of each, so that a change to what is set aside cannot make the sum exceed the total.
    const std::uint64_t now = excess(total_bytes_, excess(set_aside_bytes_, set_aside_in_use_));
    for (std::uint64_t peak = peak_bytes_; now > peak && !peak_bytes_.compare_exchange_weak(peak, now);) {
    }
}

std::uint64_t Budget::set_aside_in_use() const noexcept {
    return std::min(set_aside_in_use_.load(), set_aside_bytes_.load());
}

std::uint64_t Budget::capacity_bytes() const noexcept {
    return excess(limit_bytes_, set_aside_bytes_);
}

std::uint64_t Budget::used_bytes() const noexcept {
    return excess(total_bytes_, set_aside_bytes_);
}

std::uint64_t Budget::headroom_bytes() const noexcept {
    return std::min(limit_bytes_ / 128, max_headroom_bytes);
}

std::uint64_t Budget::shortfall(std::uint64_t bytes) const noexcept {
    return excess(total_bytes_ + bytes, limit_bytes_);
}

std::uint64_t Budget::bytes_above(double mark) const noexcept {
    if (high_mark_ >= 1) {
        return shortfall(0);
    }
    const auto mark_bytes = static_cast<std::uint64_t>(mark * static_cast<double>(limit_bytes_));
    return std::max(shortfall(0), excess(used_bytes() + set_aside_in_use(), mark_bytes));
}

void Budget::add_stats(Stats& stats) const noexcept {
    const std::uint64_t set_aside = set_aside_bytes_;
    const std::uint64_t in_table =
        stats.cached_bytes + stats.queued_bytes + stats.retired_bytes + stats.index_bytes;
    const std::uint64_t rest = excess(total_bytes_, set_aside + in_table);
    const std::uint64_t in_use = std::min(set_aside_in_use_.load(), set_aside);

    stats.pooled_bytes = std::min(stats.pooled_bytes, rest);
    stats.owned_bytes = rest - stats.pooled_bytes;
    stats.index_bytes += in_use;
    stats.memory_limit = limit_bytes_;
    stats.memory_bytes = in_table + rest + in_use;
    stats.peak_memory_bytes = std::max(peak_bytes_.load(), stats.memory_bytes);
}

}  // namespace datacache::detail
