#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

#include "memcache/src/disk/state/timeline.hpp"

namespace datacache::disk {

/// How many logs stay open, and how many files a batch writes together. It falls while the process is short
/// of descriptors. Thread-safe: a race only lowers it twice, or once for two failures.
class FileLimit {
public:
    /// A process usually has 1,024 descriptors.
    static constexpr std::size_t usual = 64;

    explicit FileLimit(const Timeline& time) noexcept : time_{&time} {}

    [[nodiscard]] std::size_t get() const noexcept {
        const std::size_t lowered = lowered_;
        return lowered != usual && time_->steady() < lowered_until_.load() ? lowered : usual;
    }

    /// Halves it for a while. False if it is 1 already.
    bool lower() noexcept {
        const std::size_t limit = get();
        if (limit == 1) {
            return false;
        }
        lowered_until_ = time_->steady() + lowered_time;
        lowered_ = limit / 2;
        return true;
    }

private:
    static constexpr std::chrono::minutes lowered_time{1};

    const Timeline* time_;
    std::atomic<std::size_t> lowered_{usual};
    std::atomic<std::chrono::milliseconds> lowered_until_{std::chrono::milliseconds::zero()};
};

}  // namespace datacache::disk
