#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>

#include "memcache/src/intrusive.hpp"

namespace datacache::detail {

/// The requests that wait for memory, in the order of their arrival. Thread-safe, and no other lock is taken
/// under its own.
///
/// When memory comes free, each looks for room only after those ahead of it have looked. One that finds too
/// little says whom it keeps waiting meanwhile, so that small requests cannot starve a large one.
class WaiterQueue {
public:
    /// Which later requests a waiter keeps waiting.
    enum class Blocks : std::uint8_t { nobody, all_but_reads, everybody };

    /// One request. It joins the queue when it first has to wait, and leaves when it is destroyed.
    class Waiter {
    public:
        Waiter(WaiterQueue& queue, bool is_read) noexcept : queue_{queue}, is_read_{is_read} {}
        ~Waiter();

        Waiter(const Waiter&) = delete;
        Waiter& operator=(const Waiter&) = delete;

        /// Waits up to `time` for those ahead. Returns whether this one may now look for room.
        [[nodiscard]] bool await_turn(std::chrono::milliseconds time);

        /// For a request that looks for room out of turn.
        void skip_turn() noexcept { look_began_ = queue_.changes_; }

        /// Waits up to `time` for a `notify` since this one's turn began.
        void await_change(Blocks blocks, std::chrono::nanoseconds time);

        /// Keeps nobody waiting until the next `await_change`, as when the user's code is about to run.
        void stand_aside();

        [[nodiscard]] bool is_first() const;

        /// Says that this request has been served.
        void note_served(std::uint64_t bytes) const noexcept;

        /// Whether, since the last call, a waiter of at least half this size has been served.
        [[nodiscard]] bool has_seen_served(std::uint64_t bytes) noexcept;

    private:
        friend WaiterQueue;

        [[nodiscard]] bool has_turn() const noexcept;
        void join() noexcept;

        WaiterQueue& queue_;
        const bool is_read_;
        bool has_joined_ = false;
        Blocks blocks_ = Blocks::nobody;
        std::thread::id thread_;
        std::uint64_t served_seen_ = 0;

        // These are values of `changes_`.
        std::uint64_t look_began_ = 0;
        std::uint64_t looked_at_ = 0;  ///< When its last finished look began.
        std::uint64_t woken_at_ = 0;   ///< Those ahead must have looked since then.
        ListHook hook_;
    };

    [[nodiscard]] bool empty() const noexcept { return size_ == 0; }
    [[nodiscard]] std::size_t size() const noexcept { return size_; }

    /// Whether a waiter on another thread keeps everybody waiting.
    [[nodiscard]] bool is_blocked();

    /// Call it after anything that may have made room.
    void notify() noexcept;

private:
    std::mutex mutex_;
    std::condition_variable changed_;
    List<Waiter, &Waiter::hook_> waiters_;
    std::atomic<std::size_t> size_{0};
    std::atomic<std::uint64_t> changes_{1};
    std::atomic<std::uint64_t> served_{0};
    std::atomic<std::uint64_t> last_served_bytes_{0};
};

}  // namespace datacache::detail
