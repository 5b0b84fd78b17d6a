#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace datacache::redis {

/// A count that many threads raise without fighting over a cache line.
class SpreadCounter {
public:
    void increment() noexcept {
        // Each thread has a stack of its own. Relaxed: the count orders nothing.
        const std::uint64_t page = reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) >> 12;
        parts_[static_cast<std::size_t>(page * 0x9E3779B97F4A7C15 >> 58)].count.fetch_add(
            1, std::memory_order_relaxed);
    }

    [[nodiscard]] std::uint64_t total() const noexcept {
        std::uint64_t sum = 0;
        for (const Part& part : parts_) {
            sum += part.count.load(std::memory_order_relaxed);
        }
        return sum;
    }

private:
    struct alignas(64) Part {
        std::atomic<std::uint64_t> count = 0;
    };

    std::array<Part, 64> parts_{};
};

/// See MasterStats.
struct Counters {
    using Count = std::atomic<std::uint64_t>;

    SpreadCounter local_hits;
    Count master_hits = 0;
    Count loads = 0;
    Count misses = 0;
    Count confirmed = 0;
    Count refreshed = 0;
    Count damaged = 0;
    Count puts = 0;
    Count conflicts = 0;
    Count lease_waits = 0;
    Count invalidations = 0;
    Count event_batches = 0;
    Count resets = 0;
};

}  // namespace datacache::redis
