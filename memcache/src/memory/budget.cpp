#include "memcache/src/memory/budget.hpp"

#include <algorithm>
#include <string>

#include <datacache/error.hpp>

#include "memcache/src/memory/item.hpp"
#include "memcache/src/memory/item_state.hpp"
#include "platform/src/arithmetic.hpp"

namespace datacache::detail {
namespace {

constexpr std::uint64_t max_headroom_bytes = 32 << 10;

}  // namespace

Account account_of(ItemState state) noexcept {
    switch (state) {
        case ItemState::owned:
        case ItemState::reading:
            return Account::owned;
        case ItemState::cached:
        case ItemState::stored:
            return Account::cached;
        case ItemState::queued:
        case ItemState::writing:
            return Account::queued;
        case ItemState::retired:
            return Account::retired;
        default:
            return Account::pooled;
    }
}

void Budget::charge(Account account, std::uint64_t bytes) noexcept {
    accounts_[static_cast<std::size_t>(account)] += bytes;
    used_bytes_ += bytes;
    peak_bytes_ = std::max(peak_bytes_, used_bytes_ + set_aside_in_use());
}

void Budget::credit(Account account, std::uint64_t bytes) noexcept {
    accounts_[static_cast<std::size_t>(account)] -= bytes;
    used_bytes_ -= bytes;
}

void Budget::move(Item& item, ItemState to) {
    if (!is_legal_transition(item.state, to)) {
        throw Error{ErrorCode::invalid_argument, "an item that is " + std::string{to_string(item.state)} +
                                                     " cannot become " + std::string{to_string(to)}};
    }

    credit(account_of(item.state), item.entry.bytes);
    charge(account_of(to), item.entry.bytes);
    item.state = to;
}

void Budget::recharge(Item& item, std::size_t bytes) noexcept {
    credit(account_of(item.state), item.entry.bytes);
    charge(account_of(item.state), bytes);
    item.entry.bytes = bytes;
}

void Budget::set_payload(Item& item, std::size_t payload_bytes) noexcept {
    recharge(item, item.entry.bytes - item.payload_bytes + payload_bytes);
    item.payload_bytes = payload_bytes;
}

void Budget::note_set_aside_in_use(std::uint64_t bytes) noexcept {
    set_aside_in_use_ = bytes;
    peak_bytes_ = std::max(peak_bytes_, used_bytes_ + set_aside_in_use());
}

std::uint64_t Budget::set_aside_in_use() const noexcept {
    return std::min(set_aside_in_use_, set_aside_bytes_);
}

std::uint64_t Budget::capacity_bytes() const noexcept {
    return excess(limit_bytes_, set_aside_bytes_);
}

std::uint64_t Budget::headroom_bytes() const noexcept {
    return std::min(limit_bytes_ / 128, max_headroom_bytes);
}

std::uint64_t Budget::shortfall(std::uint64_t bytes) const noexcept {
    return excess(used_bytes_ + bytes, capacity_bytes());
}

std::uint64_t Budget::bytes_above(double mark) const noexcept {
    if (high_mark_ >= 1) {
        return shortfall(0);
    }
    const auto mark_bytes = static_cast<std::uint64_t>(mark * static_cast<double>(limit_bytes_));
    return std::max(shortfall(0), excess(used_bytes_ + set_aside_in_use(), mark_bytes));
}

bool Budget::is_above_high_mark() const noexcept {
    return bytes_above(high_mark_) > 0;
}

std::uint64_t Budget::bytes_above_low_mark() const noexcept {
    return bytes_above(low_mark_);
}

void Budget::add_stats(Stats& stats) const noexcept {
    stats.memory_limit = limit_bytes_;
    stats.memory_bytes = used_bytes_ + set_aside_in_use();
    stats.peak_memory_bytes = std::max(peak_bytes_, stats.memory_bytes);
    stats.pooled_bytes = bytes(Account::pooled);
    stats.owned_bytes = bytes(Account::owned);
    stats.cached_bytes = bytes(Account::cached);
    stats.queued_bytes = bytes(Account::queued);
    stats.retired_bytes = bytes(Account::retired);
    stats.index_bytes = bytes(Account::index) + set_aside_in_use();
}

}  // namespace datacache::detail
