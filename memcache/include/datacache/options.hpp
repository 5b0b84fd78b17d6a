#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <limits>
#include <memory>
#include <vector>

#include <datacache/clock.hpp>
#include <datacache/codec.hpp>
#include <datacache/error.hpp>
#include <datacache/eviction.hpp>
#include <datacache/io.hpp>
#include <datacache/item_group.hpp>
#include <datacache/memory_source.hpp>
#include <datacache/pressure.hpp>

namespace datacache {

class Cipher;
struct GroupEvent;

inline constexpr std::uint64_t unlimited = std::numeric_limits<std::uint64_t>::max();

/// How a cache is set up. Sizes are in bytes. Most programs set only the first three.
struct Options {
    /// The hard budget for items, pools, queues and indexes. 0: `memory_fraction` of the machine's memory.
    std::uint64_t memory_limit = 0;

    /// Made with its parents. Empty: no disk, memory only.
    std::filesystem::path directory{};

    /// The most that temporary and permanent items take on disk.
    std::uint64_t disk_quota = unlimited;

    // Memory

    /// The default budget, as a part of the tightest of RAM and the cgroup's limit.
    double memory_fraction = 0.25;

    /// Above the high mark, items are evicted in the background down to the low one. Both are parts of
    /// the budget. With a high mark of 1, items are evicted only when their memory is needed.
    double memory_high_mark = 1.0;
    double memory_low_mark = 0.75;

    /// The most items in memory at once.
    std::uint64_t max_items = unlimited;

    /// How long an allocation waits for pins to drop when no write is making room.
    std::chrono::milliseconds allocation_timeout = std::chrono::seconds{5};

    /// A pooled buffer that stays unused this long goes back to the system.
    std::chrono::milliseconds pool_idle_time = std::chrono::seconds{30};

    /// Take over a cached item's buffer rather than grow, even below the limit.
    bool keep_footprint_small = false;

    /// Shrink when the machine or the container runs short of memory.
    bool watch_pressure = true;

    Eviction eviction = Eviction::lru;

    /// Your own policy, in place of `eviction`.
    EvictionPolicyFactory eviction_policy{};

    // Disk

    /// Space to leave for other programs.
    std::uint64_t min_free_disk = 0;

    /// A sweep starts above the high mark, a part of the quota, and ends at the low mark, a part of the
    /// high one: at most 0.95.
    double disk_high_mark = 0.9;
    double disk_low_mark = 0.75;

    /// Change nothing on disk. Another process may be writing the directory.
    bool read_only = false;

    Io io = Io::automatic;

    /// Where arrays go. An object's group chooses for its type.
    Layout layout = Layout::automatic;

    /// The blocked layout's data file. 0: the least of 1 GiB, half the quota and half the free disk.
    std::uint64_t blocked_file_size = 0;

    /// Anything but `none` needs `codec`, and so does reading a compressed record.
    Compression compression = Compression::none;
    std::shared_ptr<const Codec> codec{};

    // Extensions

    /// Registered before the cache opens.
    std::vector<std::shared_ptr<const ObjectHandler>> handlers{};

    /// Hears of failures in the background, on the thread that met them. What it throws is ignored.
    std::function<void(const Error&)> on_error{};

    /// If set, every look-up appends its id's hash to this file, a line each, for `datacache sim`.
    std::filesystem::path trace_file{};

    // Seams, for tests and unusual hosts. Null: the real thing.

    std::shared_ptr<Clock> clock{};
    std::shared_ptr<MemorySource> memory_source{};
    std::shared_ptr<PressureSource> pressure_source{};
    std::shared_ptr<platform::FileSystem> file_system{};  ///< Internal: its interface is not installed.

    // Threads. Each kind starts on demand.

    /// The most loaders that `get_or_load_async` runs at once. 0: the cores that the process may use.
    unsigned load_threads = 0;

    /// The most threads that the portable I/O engine uses beside its callers. 0 is allowed, and slower.
    unsigned io_threads = 7;

    // Sharing

    /// Let other processes, and other caches in this one, read and write the directory too. All must set it.
    bool shared = false;

    /// How long to wait for a process that shares the directory and makes no progress, as a stopped one does.
    /// A load that it holds is then repeated, and a write that it blocks fails.
    std::chrono::milliseconds shared_timeout = std::chrono::seconds{30};

    // Privacy

    /// Encrypts all that is stored. See <datacache/cipher.hpp>.
    std::shared_ptr<const Cipher> cipher{};

    /// Hears of groups that are stored, swept, expired or forgotten: in order, soon afterwards, and before
    /// `close` returns. It runs under no lock, one call at a time, and what it throws is ignored.
    std::function<void(const GroupEvent&)> on_event{};

    /// Every item that is added expires after this long, unless its own expiry is sooner.
    std::chrono::milliseconds retention = std::chrono::milliseconds::max();

    // Speed

    PageCache page_cache = PageCache::automatic;
};

}  // namespace datacache
