#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "memcache/src/cursor/load_admission.hpp"
#include "memcache/src/pool/allocator.hpp"
#include "memcache/src/read/request_queue.hpp"

namespace datacache::detail {

class CursorWindow;

/// The most that one cursor's window may hold. It always holds the wanted frame.
struct WindowShare {
    std::uint64_t bytes = 0;
    std::uint64_t frames = 0;
};

/// Shares the budget among the cursors of one cache, and moves their windows on a thread that starts with the
/// first of them. Thread-safe. A Cursor may keep it alive after `stop`.
class CursorScheduler {
public:
    /// `allocator` is not used after the cache has closed.
    CursorScheduler(const Options& options, std::shared_ptr<SharedParts> parts, Allocator& allocator,
                    std::shared_ptr<RequestQueue> requests);

    /// Throws Error (closed).
    void add(std::shared_ptr<CursorWindow> window);

    /// Call it when a user has moved, a request has ended, or the budget or the pressure has changed.
    void wake() noexcept { thread_.wake(); }

    /// Ends the thread, and releases every window.
    void stop() noexcept;

    [[nodiscard]] LoadAdmission& admission() noexcept { return admission_; }

    /// Those that run a cursor's callbacks and loads.
    [[nodiscard]] std::vector<std::thread::id> threads() const;
    [[nodiscard]] bool is_own_thread() const;
    [[nodiscard]] SharedParts& parts() const noexcept { return *parts_; }

private:
    using Windows = std::vector<std::shared_ptr<CursorWindow>>;

    [[nodiscard]] Delay step();
    [[nodiscard]] Windows open_windows();
    [[nodiscard]] std::uint64_t bytes_for_windows() const noexcept;
    std::size_t shrink_windows();

    const std::uint64_t max_items_;
    const std::shared_ptr<SharedParts> parts_;
    Allocator& allocator_;
    const std::shared_ptr<RequestQueue> requests_;
    LoadAdmission admission_;
    std::atomic<std::chrono::milliseconds> shrunk_until_{std::chrono::milliseconds::min()};
    Workers thread_{"datacache-seek", 1, Workers::OnWake::yield};

    std::mutex mutex_;
    Windows windows_;
    std::optional<Registration> listener_;
    bool stopped_ = false;
};

}  // namespace datacache::detail
