#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>

#include "memcache/src/amender.hpp"
#include "memcache/src/catalog.hpp"
#include "memcache/src/pool_guard.hpp"
#include "memcache/src/prefetcher.hpp"
#include "memcache/src/trace.hpp"

namespace datacache::detail {

/// The parts of one cache, each built on those above it, and the order in which they start and stop.
struct Core {
    explicit Core(Options given);
    ~Core();

    Core(const Core&) = delete;
    Core& operator=(const Core&) = delete;

    [[nodiscard]] static Core& of(const DataCache& cache) noexcept;

    void register_handler(std::shared_ptr<const ObjectHandler> handler);
    void require_open() const;
    void flush() const;

    /// Whether this thread is one that closing would have to wait for.
    [[nodiscard]] bool would_deadlock_closing();
    void close();

    const Options options;
    const std::shared_ptr<Memory> memory;
    const std::unique_ptr<Trace> trace;
    const std::shared_ptr<Listeners> listeners = std::make_shared<Listeners>(memory->waits);

    DiskAccess disk;
    Reclaimer reclaimer{*memory, disk, *listeners};
    Allocator allocator{*memory, options, *listeners};
    Publisher publisher{*memory, options, disk, allocator};
    RecordReader records{*memory, allocator};
    Reader reader{*memory, disk, publisher, records};
    Amender amender{*memory, options, disk, allocator, publisher};
    Catalog catalog{*memory, disk};
    Prefetcher prefetcher{*memory, options, disk, publisher, records};
    PoolGuard guard{*memory, options, disk, reclaimer};

    std::atomic<std::uint64_t> created_ids{0};

private:
    void set_aside_object_scratch();
    void stop() noexcept;

    bool has_object_scratch_ = false;  ///< Guarded by the cache's lock.
    bool watching_pressure_ = false;

    std::mutex closing_mutex_;
    std::atomic<std::thread::id> closing_thread_;
    bool stopped_ = false;
};

}  // namespace datacache::detail
