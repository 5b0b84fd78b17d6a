#pragma once

#include <atomic>
#include <mutex>
#include <thread>

#include "memcache/src/memory/item.hpp"

namespace datacache::detail {

/// Who waits for whom, so that a call which could only wait for itself fails instead. Thread-safe.
class Waits {
public:
    /// Says that this thread waits for another, until `over` is set or this is destroyed.
    class Edge {
    public:
        /// Throws Error (would_deadlock), which names `what`, if that thread is waiting for this one.
        Edge(Waits& waits, std::thread::id awaited, const std::atomic<bool>& over, const char* what);
        ~Edge();

        Edge(const Edge&) = delete;
        Edge& operator=(const Edge&) = delete;

    private:
        friend Waits;

        Waits& waits_;
        std::thread::id waiter_ = std::this_thread::get_id();
        std::thread::id awaited_;
        const std::atomic<bool>& over_;
        ListHook hook_;
    };

    /// Whether `thread` is this one, or is waiting for it, however indirectly.
    [[nodiscard]] bool would_deadlock(std::thread::id thread);

private:
    [[nodiscard]] bool leads_here(std::thread::id thread) const noexcept;

    std::mutex mutex_;
    List<Edge, &Edge::hook_> edges_;
};

}  // namespace datacache::detail
