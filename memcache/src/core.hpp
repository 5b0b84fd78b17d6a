#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>

#include "memcache/internal/prefetcher.hpp"
#include "memcache/src/cursor/cursor_scheduler.hpp"
#include "memcache/src/read/page_cache_use.hpp"
#include "memcache/src/read/request_queue.hpp"
#include "memcache/src/trace.hpp"
#include "memcache/src/write/pool_guard.hpp"

namespace datacache::detail {

/// The parts of one cache, each built on those above it, and the order in which they start and stop.
struct Core {
    explicit Core(Options given);
    ~Core();

    Core(const Core&) = delete;
    Core& operator=(const Core&) = delete;

    [[nodiscard]] static Core& of(const DataCache& cache) noexcept;

    void register_handler(std::shared_ptr<const ObjectHandler> handler);

    /// Throws Error: closed, or unsupported in a forked child.
    void require_open() const;
    void flush() const;

    /// Throws Error (would_deadlock), before it does anything, if it would have to wait for this thread.
    /// Otherwise the cache is closed, and the result is why it could not be flushed.
    [[nodiscard]] std::optional<Error> close();

    void trace(const CacheId& id) const noexcept {
        if (trace_file) [[unlikely]] {
            trace_file->record(id);
        }
    }

    const Options options;
    const std::shared_ptr<SharedParts> parts;
    const std::unique_ptr<Trace> trace_file;

    DiskAccess disk;
    Allocator allocator{options, *parts};
    Reclaimer reclaimer{*parts, disk, allocator};
    PoolGuard guard{options, *parts, disk, reclaimer};
    SingleFlight<> waiting_edits{parts->waits};
    PageCacheUse page_cache{options};

    // A Prefetch, a Pending or a Cursor may outlive the cache.
    const std::shared_ptr<Prefetcher> prefetcher;
    const std::shared_ptr<RequestQueue> requests =
        std::make_shared<RequestQueue>(options, parts->budget, prefetcher->workers(), parts->waits);
    const std::shared_ptr<CursorScheduler> cursors =
        std::make_shared<CursorScheduler>(options, parts, allocator, requests);

    std::atomic<std::uint64_t> created_ids{0};
    std::atomic<std::uint32_t> prefetch_jobs{0};

    /// Set to leave a cache as it is for ever, when it cannot be closed.
    std::shared_ptr<Core> never_destroyed;

private:
    void set_aside_object_scratch();
    [[nodiscard]] std::optional<Error> flush_for_closing() noexcept;
    void stop() noexcept;

    std::atomic<bool> has_object_scratch_{false};
    bool watching_pressure_ = false;

    std::mutex closing_mutex_;
    std::atomic<std::thread::id> closing_thread_;
    bool stopped_ = false;
};

}  // namespace datacache::detail
