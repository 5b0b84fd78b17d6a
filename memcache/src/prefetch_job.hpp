#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include <datacache/cache_id.hpp>
#include <datacache/prefetch.hpp>

#include "memcache/internal/waits.hpp"

namespace datacache::detail {

/// What a job needs of its Prefetcher, which it may outlive.
struct PrefetchThread {
    std::shared_ptr<Waits> waits;
    std::thread::id id;
    std::atomic<bool> has_cancelled_job{false};
};

/// One call to DataCache::prefetch.
class PrefetchJob {
public:
    using Callback = std::function<void(const PrefetchResult&)>;

    PrefetchJob(std::vector<CacheId> all_ids, std::uint32_t job_number,
                std::shared_ptr<PrefetchThread> thread)
        : ids{std::move(all_ids)}, number{job_number}, thread_{std::move(thread)} {}

    // For any thread

    void cancel() noexcept;
    [[nodiscard]] bool is_cancelled() const noexcept { return cancelled_; }
    [[nodiscard]] bool is_done() const noexcept { return done_; }
    PrefetchResult wait();
    void on_done(Callback callback);

    // For the prefetch thread

    /// Counts what is left as skipped, runs the callbacks, and then wakes those who wait.
    void finish() noexcept;

    std::vector<CacheId> ids;
    const std::uint32_t number;
    std::size_t next = 0;
    std::size_t announced = 0;  ///< How many of the ids the disk has been told to expect.
    std::size_t started = 0;    ///< How many it has been told to start reading, if they are objects.
    PrefetchResult result;

private:
    std::shared_ptr<PrefetchThread> thread_;
    std::atomic<bool> cancelled_{false};
    std::atomic<bool> done_{false};

    std::mutex mutex_;
    std::condition_variable finished_;
    std::vector<Callback> callbacks_;
    bool has_result_ = false;
};

}  // namespace datacache::detail
