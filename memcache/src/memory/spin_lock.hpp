#pragma once

#include <atomic>
#include <chrono>
#include <thread>

namespace datacache::detail {

/// For a lock that is nearly always free and held for nanoseconds: unlocking is a plain store.
class SpinLock {
public:
    void lock() noexcept {
        if (held_.exchange(true, std::memory_order_acquire)) [[unlikely]] {
            lock_contended();
        }
    }

    void unlock() noexcept { held_.store(false, std::memory_order_release); }

private:
    [[gnu::noinline]] void lock_contended() noexcept {
        constexpr int spins = 4000;
        constexpr int yields = 8;

        int attempt = 0;
        while (held_.load(std::memory_order_relaxed) || held_.exchange(true, std::memory_order_acquire)) {
            if (attempt >= spins + yields) {
                // The holder has been preempted, perhaps by this very thread.
                std::this_thread::sleep_for(std::chrono::microseconds{20});
            } else if (attempt++ >= spins) {
                std::this_thread::yield();
            }
        }
    }

    std::atomic<bool> held_{false};
};

}  // namespace datacache::detail
