#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include <datacache/item.hpp>
#include <datacache/stats.hpp>

namespace datacache::detail {

struct Item;

enum class Account : std::uint8_t { pooled, owned, cached, queued, retired, index };

/// Counts every byte against the limit, by what it is used for. It decides nothing: a caller asks for the
/// `shortfall`, makes that much room, and charges under the same hold of the cache's lock.
class Budget {
public:
    Budget(std::uint64_t limit_bytes, double high_mark, double low_mark) noexcept
        : limit_bytes_{limit_bytes}, high_mark_{high_mark}, low_mark_{low_mark} {}

    void charge(Account account, std::uint64_t bytes) noexcept;
    void credit(Account account, std::uint64_t bytes) noexcept;

    /// The only way for an item to change state. Throws Error if the table forbids the move.
    void move(Item& item, ItemState to);
    void recharge(Item& item, std::size_t bytes) noexcept;
    void set_payload(Item& item, std::size_t payload_bytes) noexcept;

    [[nodiscard]] std::uint64_t limit_bytes() const noexcept { return limit_bytes_; }
    void set_limit(std::uint64_t bytes) noexcept { limit_bytes_ = bytes; }

    /// The part of the limit that the disk and the writer manage for themselves.
    [[nodiscard]] std::uint64_t set_aside_bytes() const noexcept { return set_aside_bytes_; }
    void set_aside(std::uint64_t bytes) noexcept { set_aside_bytes_ = bytes; }
    void note_set_aside_in_use(std::uint64_t bytes) noexcept;

    /// What can be charged in all.
    [[nodiscard]] std::uint64_t capacity_bytes() const noexcept;

    /// New buffers leave this much free, so that adding or removing an item seldom has to wait.
    [[nodiscard]] std::uint64_t headroom_bytes() const noexcept;

    [[nodiscard]] std::uint64_t used_bytes() const noexcept { return used_bytes_; }
    [[nodiscard]] std::uint64_t bytes(Account account) const noexcept {
        return accounts_[static_cast<std::size_t>(account)];
    }

    /// How much must be freed before `bytes` more fit.
    [[nodiscard]] std::uint64_t shortfall(std::uint64_t bytes) const noexcept;

    [[nodiscard]] bool is_above_high_mark() const noexcept;
    [[nodiscard]] std::uint64_t bytes_above_low_mark() const noexcept;

    void add_stats(Stats& stats) const noexcept;

private:
    [[nodiscard]] std::uint64_t bytes_above(double mark) const noexcept;
    [[nodiscard]] std::uint64_t set_aside_in_use() const noexcept;

    std::uint64_t limit_bytes_;
    double high_mark_;
    double low_mark_;
    std::uint64_t set_aside_bytes_ = 0;
    std::uint64_t set_aside_in_use_ = 0;
    std::uint64_t used_bytes_ = 0;
    std::uint64_t peak_bytes_ = 0;
    std::array<std::uint64_t, 6> accounts_{};
};

[[nodiscard]] Account account_of(ItemState state) noexcept;

}  // namespace datacache::detail
