#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <span>
#include <stop_token>
#include <thread>

#include <datacache/export.hpp>

namespace datacache {
class DataCache;
}

namespace datacache::detail {

using Threads = std::span<const std::thread::id>;

/// Who waits for whom, so that a call which could only wait for itself fails instead. Thread-safe.
/// The components that wrap a cache record their waits here too, since a cycle can pass through them all.
class DATACACHE_API Waits {
public:
    /// Says that this thread waits for others, until `over` is set or this is destroyed.
    class Edge {
    public:
        /// Throws Error (would_deadlock), which names `what`, if one of them is waiting for this thread.
        Edge(Waits& waits, Threads awaited, const std::atomic<bool>& over, const char* what);
        ~Edge();

        Edge(const Edge&) = delete;
        Edge& operator=(const Edge&) = delete;

    private:
        friend Waits;

        Waits& waits_;
        std::thread::id waiter_ = std::this_thread::get_id();
        Threads awaited_;
        const std::atomic<bool>& over_;
        Edge* older_ = nullptr;
    };

    /// Whether `thread` is this one, or is waiting for it, however indirectly.
    [[nodiscard]] bool would_deadlock(std::thread::id thread);

private:
    [[nodiscard]] bool leads_here(Threads threads) const noexcept;

    std::mutex mutex_;
    Edge* newest_ = nullptr;
};

[[nodiscard]] DATACACHE_API std::shared_ptr<Waits> waits_of(const DataCache& cache) noexcept;

/// The end of some work, which other threads can wait for. Thread-safe.
class DATACACHE_API Completion {
public:
    /// What this thread wrote before is visible to whoever then finds the work complete.
    void complete() noexcept;
    [[nodiscard]] bool is_complete() const noexcept { return complete_; }

    /// For a Waits::Edge that must exist before the work is started.
    [[nodiscard]] const std::atomic<bool>& flag() const noexcept { return complete_; }

    /// Waits for the work, which needs the threads in `workers`. Returns false if `stop` ended the wait.
    /// Throws Error (would_deadlock), which names `what`.
    bool wait(Waits& waits, Threads workers, const char* what, const std::stop_token& stop = {});

    /// The same, for a caller that may give up: it also throws what this thread's Interruptible does.
    bool wait_interruptibly(Waits& waits, Threads workers, const char* what,
                            const std::stop_token& stop = {});

private:
    std::mutex mutex_;
    std::condition_variable changed_;
    std::atomic<bool> complete_{false};
};

}  // namespace datacache::detail
