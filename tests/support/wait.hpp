#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

namespace datacache::testing {

/// Polls for a condition that another thread or process will bring about. False only after a long time.
template <class Condition>
[[nodiscard]] bool eventually(Condition&& condition) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{60};
    while (!condition()) {
        if (std::chrono::steady_clock::now() > deadline) {
            return false;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds{1});
    }
    return true;
}

/// Holds threads back until it is opened.
class Gate {
public:
    void open() {
        const std::lock_guard lock{mutex_};
        open_ = true;
        changed_.notify_all();
    }

    void pass() {
        std::unique_lock lock{mutex_};
        arrived_ = true;
        changed_.notify_all();
        changed_.wait(lock, [this] { return open_; });
    }

    /// Returns once a thread has come to the gate.
    void await_arrival() {
        std::unique_lock lock{mutex_};
        changed_.wait(lock, [this] { return arrived_; });
    }

private:
    std::mutex mutex_;
    std::condition_variable changed_;
    bool open_ = false;
    bool arrived_ = false;
};

}  // namespace datacache::testing
