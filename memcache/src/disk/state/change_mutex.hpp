#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <thread>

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

private:
    mutable std::mutex mutex_;
    std::condition_variable turn_passed_;
    std::uint64_t next_ticket_ = 0;
    std::uint64_t serving_ = 0;
    std::thread::id holder_;
    unsigned depth_ = 0;
};

using ChangeLock = std::unique_lock<ChangeMutex>;

}  // namespace datacache::disk
