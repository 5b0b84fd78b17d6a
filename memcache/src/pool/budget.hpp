#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include <datacache/options.hpp>
#include <datacache/stats.hpp>

#include "memcache/internal/workers.hpp"
#include "memcache/src/pool/waiter_queue.hpp"

namespace datacache::detail {

/// Counts every byte against the limit, and tells those who wait when some come free. Thread-safe.
class Budget {
public:
    /// `guard` is woken when the total is above the high mark.
    Budget(const Options& options, Workers& guard) noexcept
        : high_mark_{options.memory_high_mark},
          low_mark_{options.memory_low_mark},
          guard_{guard},
          limit_bytes_{options.memory_limit} {}

    /// Charges `bytes` only if `spare_bytes` more would fit too.
    [[nodiscard]] bool try_charge(std::uint64_t bytes, std::uint64_t spare_bytes = 0) noexcept;
    void charge(std::uint64_t bytes) noexcept { total_bytes_ += bytes; }
    void credit(std::uint64_t bytes) noexcept;

    /// Says that room can now be made, as when a pin has dropped or a write has ended.
    void notify() noexcept;
    [[nodiscard]] WaiterQueue& waiters() noexcept { return waiters_; }

    [[nodiscard]] std::uint64_t limit_bytes() const noexcept { return limit_bytes_; }
    void set_limit(std::uint64_t bytes) noexcept;

    /// Hands bytes that have been charged to the disk or the writer, which manage them for themselves.
    void set_aside(std::uint64_t bytes) noexcept { set_aside_bytes_ += bytes; }
    void release_set_aside(std::uint64_t bytes) noexcept;
    [[nodiscard]] std::uint64_t set_aside_bytes() const noexcept { return set_aside_bytes_; }
    void note_set_aside_in_use(std::uint64_t bytes) noexcept;

    /// What items and their bookkeeping can take in all, and what they take now.
    [[nodiscard]] std::uint64_t capacity_bytes() const noexcept;
    [[nodiscard]] std::uint64_t used_bytes() const noexcept;

    /// New buffers leave this much free, so that adding or removing an item seldom has to wait.
    [[nodiscard]] std::uint64_t headroom_bytes() const noexcept;

    /// How much must be freed before `bytes` more fit.
    [[nodiscard]] std::uint64_t shortfall(std::uint64_t bytes) const noexcept;

    [[nodiscard]] bool is_above_high_mark() const noexcept { return bytes_above(high_mark_) > 0; }
    [[nodiscard]] std::uint64_t bytes_above_low_mark() const noexcept { return bytes_above(low_mark_); }

    /// Completes `stats`, which has the pool's and the table's bytes. All the rest count as owned.
    void add_stats(Stats& stats) const noexcept;

private:
    [[nodiscard]] std::uint64_t bytes_above(double mark) const noexcept;
    [[nodiscard]] std::uint64_t set_aside_in_use() const noexcept;
    void note_peak() noexcept;

    const double high_mark_;
    const double low_mark_;
    Workers& guard_;
    WaiterQueue waiters_;

    std::atomic<std::uint64_t> limit_bytes_;
    std::atomic<std::uint64_t> total_bytes_{0};  ///< Includes all that is set aside.
    std::atomic<std::uint64_t> set_aside_bytes_{0};
    std::atomic<std::uint64_t> set_aside_in_use_{0};
    std::atomic<std::uint64_t> peak_bytes_{0};
};

/// Bytes that are charged to the budget and not yet spent. What is left is credited when it is dropped.
class Charge {
public:
    /// The caller has charged `bytes`.
    explicit Charge(Budget& budget, std::uint64_t bytes = 0) noexcept : budget_{&budget}, bytes_{bytes} {}
    Charge(Charge&& other) noexcept : budget_{other.budget_}, bytes_{std::exchange(other.bytes_, 0)} {}
    Charge& operator=(Charge&& other) noexcept {
        std::swap(bytes_, other.bytes_);
        return *this;
    }
    ~Charge() { spend(0, std::exchange(bytes_, 0)); }

    [[nodiscard]] std::uint64_t bytes() const noexcept { return bytes_; }

    /// Pays for something that now takes `after` bytes, and took `before`. What this lacks is charged anyway.
    void spend(std::uint64_t after, std::uint64_t before = 0) noexcept {
        if (after < before) {
            budget_->credit(before - after);
        } else if (after - before > bytes_) {
            budget_->charge(after - before - std::exchange(bytes_, 0));
        } else {
            bytes_ -= after - before;
        }
    }

private:
    Budget* budget_;
    std::uint64_t bytes_;
};

}  // namespace datacache::detail
