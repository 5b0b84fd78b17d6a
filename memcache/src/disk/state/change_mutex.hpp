#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

#include <datacache/memory_listener.hpp>

namespace datacache::disk {

/// A recursive mutex that serves threads in the order in which they asked. With a plain mutex, a thread that
/// unlocks between two steps usually locks again before any waiter has woken, and so keeps the others out.
class ChangeMutex {
public:
    void lock();

    /// Fails if another thread holds it or is waiting for it.
    [[nodiscard]] bool try_lock();
    void unlock() noexcept;

    [[nodiscard]] std::size_t waiters() const;
    [[nodiscard]] bool is_held_by_this_thread() const;

private:
    mutable std::mutex mutex_;
    std::condition_variable turn_passed_;
    std::uint64_t next_ticket_ = 0;
    std::uint64_t serving_ = 0;
    std::thread::id holder_;
    unsigned depth_ = 0;
};

/// A hold of the mutex and, in a shared directory, of the write lock that comes before it.
class ChangeLock {
public:
    explicit ChangeLock(ChangeMutex& mutex, Registration turn = {}) : turn_{std::move(turn)}, lock_{mutex} {}

    void before_unlocking(std::function<void()> last_step) noexcept {
        last_step_ = Registration{std::move(last_step)};
    }

    /// It must come before another hold is assigned to this.
    void unlock() {
        last_step_.reset();
        lock_.unlock();
        turn_.reset();
    }

private:
    Registration turn_;
    std::unique_lock<ChangeMutex> lock_;
    Registration last_step_;
};

}  // namespace datacache::disk
