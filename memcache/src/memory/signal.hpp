#pragma once

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <optional>

namespace datacache::detail {

/// How soon some work wants doing again; nothing if only a Signal can bring more.
using Delay = std::optional<std::chrono::milliseconds>;

[[nodiscard]] inline Delay sooner(Delay a, Delay b) noexcept {
    return !a || (b && *b < *a) ? b : a;
}

/// The time left until `deadline`, rounded up.
[[nodiscard]] inline std::chrono::milliseconds time_until(std::chrono::steady_clock::time_point deadline) {
    using std::chrono::milliseconds;
    return std::max(milliseconds{0},
                    std::chrono::ceil<milliseconds>(deadline - std::chrono::steady_clock::now()));
}

/// Wakes one thread. It may be raised under any lock, and is not lost if the thread is busy.
class Signal {
public:
    void raise() noexcept {
        const std::lock_guard lock{mutex_};
        if (!raised_) {
            raised_ = true;
            changed_.notify_one();
        }
    }

    void wait(Delay delay) {
        // Waking early is harmless, and adding a delay of centuries to the clock would overflow.
        constexpr std::chrono::milliseconds longest = std::chrono::hours{1};

        std::unique_lock lock{mutex_};
        if (!delay) {
            changed_.wait(lock, [this] { return raised_; });
        } else if (delay->count() > 0) {
            changed_.wait_for(lock, std::min(*delay, longest), [this] { return raised_; });
        }
        raised_ = false;
    }

private:
    std::mutex mutex_;
    std::condition_variable changed_;
    bool raised_ = false;
};

}  // namespace datacache::detail
