#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <utility>

#include <datacache/export.hpp>

namespace datacache {

namespace detail {
class PrefetchJob;
}

/// What became of a prefetch's ids. The five counts add up to the number of ids.
struct PrefetchResult {
    std::size_t read = 0;
    std::size_t resident = 0;  ///< Already in memory, or being read by someone else.
    std::size_t missing = 0;
    std::size_t failed = 0;   ///< Options::on_error heard why.
    std::size_t skipped = 0;  ///< Not tried: it was cancelled, or stopped for lack of room.
};

/// A prefetch under way. Thread-safe and copyable; it may outlive its cache. Dropping it cancels nothing.
class DATACACHE_API Prefetch {
public:
    /// One that has ended, with no ids.
    Prefetch() noexcept = default;

    /// Skips the reads that have not begun.
    void cancel() noexcept;

    /// Waits for the end. Throws Error (would_deadlock) on a thread that the prefetch needs.
    PrefetchResult wait();

    [[nodiscard]] bool done() const noexcept;

    /// Calls `callback` once at the end: on a thread of the cache, or here if it has already ended.
    /// What it throws is ignored.
    void on_done(std::function<void(const PrefetchResult&)> callback);

private:
    friend class DataCache;
    explicit Prefetch(std::shared_ptr<detail::PrefetchJob> job) noexcept : job_{std::move(job)} {}

    std::shared_ptr<detail::PrefetchJob> job_;
};

}  // namespace datacache
