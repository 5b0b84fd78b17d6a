#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <thread>

#include <datacache/export.hpp>

namespace datacache {
class DataCache;
}

namespace datacache::detail {

/// Who waits for whom, so that a call which could only wait for itself fails instead. Thread-safe.
/// The components that wrap a cache record their waits here too, since a cycle can pass through them all.
class Waits {
public:
    /// Says that this thread waits for another, until `over` is set or this is destroyed.
    class Edge {
    public:
        /// Throws Error (would_deadlock), which names `what`, if that thread is waiting for this one.
        DATACACHE_API Edge(Waits& waits, std::thread::id awaited, const std::atomic<bool>& over,
                           const char* what);
        DATACACHE_API ~Edge();

        Edge(const Edge&) = delete;
        Edge& operator=(const Edge&) = delete;

    private:
        friend Waits;

        Waits& waits_;
        std::thread::id waiter_ = std::this_thread::get_id();
        std::thread::id awaited_;
        const std::atomic<bool>& over_;
        Edge* older_ = nullptr;
    };

    /// Whether `thread` is this one, or is waiting for it, however indirectly.
    [[nodiscard]] DATACACHE_API bool would_deadlock(std::thread::id thread);

private:
    [[nodiscard]] bool leads_here(std::thread::id thread) const noexcept;

    std::mutex mutex_;
    Edge* newest_ = nullptr;
};

[[nodiscard]] DATACACHE_API std::shared_ptr<Waits> waits_of(const DataCache& cache) noexcept;

}  // namespace datacache::detail
