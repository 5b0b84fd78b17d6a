#pragma once

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include <datacache/options.hpp>
#include <datacache/stats.hpp>

#include "memcache/internal/waits.hpp"
#include "memcache/src/memory/flights.hpp"
#include "memcache/src/memory/residents.hpp"
#include "memcache/src/memory/types.hpp"

namespace datacache::detail {

/// All that the cache's lock guards. It outlives the cache for as long as any handle has an item.
///
/// The lock order: this lock; then the index's lanes, or the disk's own locks; then a Signal or the Waits.
/// Nothing slow is done under it, and no code of the user's runs but the eviction policy and the clock.
struct Memory {
    explicit Memory(const Options& options);

    /// Throws Error (closed).
    void require_open() const;

    /// Whether this thread may wait for the writer, which might be this thread or be waiting for it.
    [[nodiscard]] bool can_await_writes() const { return !waits->would_deadlock(writer_thread); }

    // These need no lock.
    const std::shared_ptr<Clock> clock;
    const std::shared_ptr<MemorySource> source;
    const std::shared_ptr<Waits> waits = std::make_shared<Waits>();
    TypeRegistry types;
    Signal work;  ///< Wakes the PoolGuard.

    Stats counts;
    Budget budget;
    Pool pool;
    WriteQueue writes;
    GroupUse group_use;
    Residents residents;
    Flights flights;

    std::thread::id writer_thread;
    Pressure pressure = Pressure::none;
    bool closed = false;

    /// Once the cache is closed, `self` keeps this alive until the last item is destroyed.
    std::size_t live_items = 0;
    std::shared_ptr<Memory> self;

    std::mutex mutex;
    std::condition_variable room_changed;  ///< At the end of every Lock.
    std::condition_variable written;       ///< At the end of a batch, and when a commit is overtaken.
};

/// Marks this thread as running the cache's own code, which a std::new_handler must not enter again.
class InsideCache {
public:
    InsideCache() noexcept { ++depth; }
    ~InsideCache() { --depth; }

    InsideCache(const InsideCache&) = delete;
    InsideCache& operator=(const InsideCache&) = delete;

    [[nodiscard]] static bool now() noexcept { return depth > 0; }

private:
    static inline constinit thread_local int depth = 0;
};

/// A hold of the cache's lock. What the pool released during it is destroyed at its end, outside the lock.
class Lock {
public:
    explicit Lock(Memory& memory) : memory_{memory}, lock_{memory.mutex} {}
    ~Lock();

    Lock(const Lock&) = delete;
    Lock& operator=(const Lock&) = delete;

    // Each of these lets go of the lock for a while.

    void free_released() noexcept;
    void wait(std::condition_variable& condition) { condition.wait(lock_); }
    void wait_for(std::condition_variable& condition, std::chrono::nanoseconds time) {
        condition.wait_for(lock_, time);
    }

    /// `action` must not throw.
    template <class Action>
    void unlocked(Action&& action) noexcept {
        inside_.reset();
        lock_.unlock();
        action();
        lock_.lock();
        inside_.emplace();
    }

    /// Waits until every change so far has been tried, and returns the first error.
    /// Throws Error (would_deadlock).
    [[nodiscard]] std::optional<Error> flush();

    /// Waits for a batch to end, but not for long: the writer may since have come to wait for this thread.
    void await_batch();

    /// Waits while a stream is being committed under the id, when neither memory nor the disk can answer for
    /// it. Returns whether it waited. Throws Error (would_deadlock).
    bool await_commit(const CacheId& id);

    /// Waits for another thread's flight. Throws Error (would_deadlock).
    void join(Flight& flight);

private:
    Memory& memory_;
    std::unique_lock<std::mutex> lock_;
    std::optional<InsideCache> inside_{std::in_place};
};

}  // namespace datacache::detail
