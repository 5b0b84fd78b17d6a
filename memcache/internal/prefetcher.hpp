#pragma once

#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include <datacache/prefetch.hpp>

#include "memcache/internal/fork_check.hpp"
#include "memcache/internal/waits.hpp"
#include "memcache/internal/workers.hpp"

namespace datacache::detail {

class Prefetcher;

/// Which of a result's counts an entry adds to.
using PrefetchOutcome = std::size_t PrefetchResult::*;

/// One call to a `prefetch`: a number of entries to fetch in order. A subclass knows what they are.
/// The public functions are those of datacache::Prefetch. The Prefetcher's lock guards the fields.
class DATACACHE_API PrefetchJob {
public:
    using Callback = std::function<void(const PrefetchResult&)>;

    explicit PrefetchJob(std::size_t size) noexcept : size_{size}, unfinished_{size} {}
    virtual ~PrefetchJob() = default;

    void cancel() noexcept;
    PrefetchResult wait();
    [[nodiscard]] bool is_done() const noexcept { return done_.is_complete(); }
    void on_done(Callback callback);

private:
    friend Prefetcher;

    std::shared_ptr<Prefetcher> owner_;
    std::list<std::shared_ptr<PrefetchJob>>::iterator position_;
    const std::size_t size_;
    std::size_t next_ = 0;
    std::size_t unfinished_;
    PrefetchResult result_;
    std::vector<Callback> callbacks_;
    std::thread::id callback_thread_;
    Completion done_;
};

/// The jobs of one cache, or of one component that wraps it, and the threads that work through them in order.
/// Thread-safe. Make it with std::make_shared, since a job may outlive its maker, and `close` it.
class DATACACHE_API Prefetcher : public std::enable_shared_from_this<Prefetcher> {
public:
    /// An entry that a thread has taken, and must `finish`.
    struct Entry {
        std::shared_ptr<PrefetchJob> job;
        std::size_t index = 0;
    };

    Prefetcher(std::shared_ptr<Waits> waits, const char* thread_name, unsigned max_threads) noexcept
        : waits_{std::move(waits)}, workers_{thread_name, max_threads} {}

    /// Has the threads call `fetch`, which must not throw, for one entry after another. The alternative is
    /// to give `workers()` a step that calls `take`, `finish` and `run_callbacks`.
    void fetch_with(std::function<PrefetchOutcome(PrefetchJob& job, std::size_t index)> fetch);
    [[nodiscard]] Workers& workers() noexcept { return workers_; }

    /// Throws Error (closed).
    void submit(const std::shared_ptr<PrefetchJob>& job);

    /// The job is null if no entry is left.
    [[nodiscard]] Entry take() noexcept;
    void finish(PrefetchJob& job, PrefetchOutcome outcome) noexcept;

    [[nodiscard]] bool has_callbacks_due() noexcept;
    void run_callbacks() noexcept;

    /// Skips every entry that has not been taken, and refuses new jobs.
    void cancel_all() noexcept;

    /// Throws Error (would_deadlock) if `close` could only wait for this thread.
    void require_closable() const;

    /// As `cancel_all`, and then waits for the threads to end.
    void close() noexcept;

private:
    friend PrefetchJob;
    using Jobs = std::list<std::shared_ptr<PrefetchJob>>;

    /// These two move a job that has ended to `ended`, to be destroyed once the lock is released.
    void skip_rest(PrefetchJob& job, Jobs& ended) noexcept;
    void count(PrefetchJob& job, PrefetchOutcome outcome, std::size_t entries, Jobs& ended) noexcept;

    const std::shared_ptr<Waits> waits_;
    const ForkCheck fork_;
    Workers workers_;

    std::mutex mutex_;
    Jobs queued_;     ///< Those with entries to take.
    Jobs finishing_;  ///< Those whose last entries are under way.
    Jobs due_;        ///< Those whose callbacks are yet to run.
    bool closed_ = false;
};

}  // namespace datacache::detail
