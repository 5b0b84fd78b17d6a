#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include <datacache/export.hpp>

namespace datacache::detail {

/// How soon some work wants doing again. Nothing means not until it is woken.
using Delay = std::optional<std::chrono::milliseconds>;

[[nodiscard]] inline Delay sooner(Delay a, Delay b) noexcept {
    return !a || (b && *b < *a) ? b : a;
}

/// The time left until `deadline`, rounded up.
[[nodiscard]] inline Delay time_until(std::optional<std::chrono::steady_clock::time_point> deadline) {
    using std::chrono::milliseconds;
    if (!deadline) {
        return std::nullopt;
    }
    return std::max(milliseconds{0},
                    std::chrono::ceil<milliseconds>(*deadline - std::chrono::steady_clock::now()));
}

/// Background threads that repeat one step, and sleep when it has nothing to do. They start on demand.
/// Thread-safe, and no other lock is taken under its own.
class DATACACHE_API Workers {
public:
    /// It must not throw.
    using Step = std::function<Delay()>;

    /// Threads that a user's thread wakes from a call that must not stall should let it keep its core.
    enum class OnWake : std::uint8_t { preempt, yield };

    Workers(const char* name, unsigned max_threads, OnWake on_wake = OnWake::preempt) noexcept
        : name_{name}, max_threads_{max_threads}, on_wake_{on_wake} {}
    ~Workers() { stop(); }

    Workers(const Workers&) = delete;
    Workers& operator=(const Workers&) = delete;

    /// Call it once, before any thread is needed.
    void set_step(Step step) noexcept { step_ = std::move(step); }

    /// Starts the first thread, if there is none yet. Throws Error (out_of_memory) if the system refuses.
    void start();

    /// Has the step run once more: on an idle thread, or else a new one, or else the first to finish.
    /// Only `start` starts the first thread.
    void wake() noexcept;

    /// Waits until the step has nothing more to do at once, and ends the threads for good.
    void stop() noexcept;

    [[nodiscard]] bool is_stopping() const noexcept { return stopping_; }
    [[nodiscard]] std::vector<std::thread::id> threads() const;

private:
    void add_thread();
    void run();

    const char* const name_;
    const unsigned max_threads_;
    const OnWake on_wake_;
    Step step_;

    mutable std::mutex mutex_;
    std::condition_variable changed_;
    std::vector<std::thread> threads_;
    std::vector<std::thread::id> thread_ids_;
    unsigned idle_ = 0;
    unsigned woken_ = 0;
    bool run_again_ = false;
    std::atomic<bool> stopping_{false};
};

}  // namespace datacache::detail
