#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <thread>

namespace datacache::detail {

/// Waits for another thread that needs only nanoseconds, unless it has been preempted, perhaps by this one.
template <class Condition>
[[gnu::noinline]] void spin_until(const Condition& is_met) noexcept {
    constexpr int spins = 4000;
    constexpr int yields = 8;

    for (int attempt = 0; !is_met();) {
        if (attempt >= spins + yields) {
            std::this_thread::sleep_for(std::chrono::microseconds{20});
        } else if (attempt++ >= spins) {
            std::this_thread::yield();
        }
    }
}

/// For a lock that is nearly always free and held for nanoseconds: unlocking is a plain store.
class SpinLock {
public:
    void lock() noexcept {
        if (!try_lock()) [[unlikely]] {
            spin_until([this] { return state_.load(std::memory_order_relaxed) % 2 == 0 && try_lock(); });
        }
    }

    void unlock() noexcept {
        state_.store(state_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
    }

    /// Waits for the present holder, if there is one, without taking the lock. This and `lock` are
    /// sequentially consistent, so a later holder sees what this thread has stored in the same way.
    void await_release() const noexcept {
        if (const std::uint32_t seen = state_; seen % 2 != 0) {
            spin_until([this, seen] { return state_ != seen; });
        }
    }

private:
    bool try_lock() noexcept { return (state_.fetch_or(1U) & 1U) == 0; }

    std::atomic<std::uint32_t> state_{0};  ///< Odd while it is held.
};

/// A mutex whose holder can let others in between the steps of a long job. With a plain one, the holder
/// takes it again before a sleeping thread has woken.
class StepMutex {
public:
    void lock() noexcept {
        if (!mutex_.try_lock()) {
            lock_contended();
        }
    }

    [[nodiscard]] bool try_lock() noexcept { return mutex_.try_lock(); }
    void unlock() noexcept { mutex_.unlock(); }

    /// Call it between two holds. It waits until the threads that are waiting now have had the mutex.
    void let_others_in() const noexcept {
        spin_until([this, arrived = arrived_.load()] { return served_ >= arrived; });
    }

private:
    /// A step is shorter than it takes to wake a thread, and its holder would wait for that in
    /// `let_others_in`. So this spins for about one step before it sleeps.
    [[gnu::noinline]] void lock_contended() noexcept {
        ++arrived_;
        const auto end = std::chrono::steady_clock::now() + std::chrono::microseconds{60};
        while (!mutex_.try_lock()) {
            if (std::chrono::steady_clock::now() > end) {
                mutex_.lock();
                break;
            }
        }
        ++served_;
    }

    std::mutex mutex_;
    std::atomic<std::uint64_t> arrived_{0};
    std::atomic<std::uint64_t> served_{0};
};

}  // namespace datacache::detail
