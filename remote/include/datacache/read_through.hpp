#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/source.hpp>

// Link datacache::remote; docs/remote.md is the manual.

namespace datacache {

namespace remote {
class PrefetchBatch;
}

struct ReadThroughOptions {
    /// How long an item is fresh after it was last validated: it may be zero, or `never`.
    /// Unset: the max-age that came with the item, or else `default_expiry`.
    std::optional<std::chrono::milliseconds> expiry{};
    std::chrono::milliseconds default_expiry = std::chrono::hours{1};

    /// The largest item, after decompression.
    std::uint64_t max_item_bytes = std::uint64_t{4} << 30;

    /// How many requests prefetching, or seeding, makes at once: 1 to 64.
    unsigned concurrency = 4;

    /// The first wait before an offline server is tried again. Each failure doubles it, up to the maximum.
    std::chrono::milliseconds reconnect_delay{250};
    std::chrono::milliseconds max_reconnect_delay = std::chrono::seconds{30};

    /// A read records its time in the item, if the time there is at least this old, for each MiB of the item.
    std::chrono::milliseconds access_resolution = never;

    Persistence persistence = Persistence::permanent;
    Priority priority = Priority::normal;
};

/// For one call.
struct ReadOptions {
    /// Overrides ReadThroughOptions::expiry.
    std::optional<std::chrono::milliseconds> expiry{};

    /// Ask the source even if the item is fresh.
    bool refresh = false;

    /// SHA-1 or SHA-256, in hexadecimal. It names one version of the item, which is checked before it is
    /// stored, is kept beside the others, and is never fetched again, whatever `expiry` and `refresh` say.
    std::string checksum{};

    /// Answer `not_modified`, with no item, if the source dates the item at or before this time.
    std::optional<Clock::WallTime> if_modified_since{};

    /// Ends the call early, with Error (closed).
    std::stop_token stop{};

    /// The longest wait for the source, which then counts as offline for this call. With 0 it is not asked.
    std::chrono::milliseconds timeout = never;
};

/// What a read came to. False unless the item was found.
struct Fetched {
    enum class Status : std::uint8_t { not_found, found, not_modified };

    Status status = Status::not_found;
    AnyRef item{};  ///< Set only by `get`.
    std::uint64_t size_bytes = 0;
    Description description{};
    bool downloaded = false;  ///< The source has just sent it.
    bool offline = false;     ///< The source should have been asked, and gave no answer.

    /// So this is the cached item, which may be out of date; or that is withheld, for `must_revalidate`.
    bool stale = false;

    std::string offline_cause{};  ///< A message, if `offline` is set.

    explicit operator bool() const noexcept { return status == Status::found; }
};

/// An item that a ReadThrough has stored.
struct CachedItem {
    CacheId id{};
    std::string key{};
    std::string checksum{};  ///< Lower-case hexadecimal; empty if it was fetched without one.
    std::uint64_t size_bytes = 0;
    Description description{};
    Clock::WallTime validated{};
    Clock::WallTime accessed{};  ///< See ReadThroughOptions::access_resolution.
};

/// What a ReadThrough has stored in one group, sorted by key. It loads no item.
[[nodiscard]] DATACACHE_API std::vector<CachedItem> cached_items(DataCache& cache, std::string_view group);

struct QueryResult {
    std::vector<std::string> keys{};
    bool from_cache = false;  ///< The source is offline, or cannot list.
};

/// A ReadThrough's prefetch under way. Thread-safe and copyable; it may outlive its ReadThrough.
/// Dropping it cancels nothing.
class DATACACHE_API RemotePrefetch {
public:
    /// One that has ended, with no keys.
    RemotePrefetch() noexcept = default;
    explicit RemotePrefetch(std::shared_ptr<remote::PrefetchBatch> batch) noexcept
        : batch_{std::move(batch)} {}

    /// Skips the requests that have not begun.
    void cancel() noexcept;

    /// Waits for the end. `read` counts downloads, and `resident` what the cache had. The cache's
    /// Options::on_error hears of each failure. Throws Error (would_deadlock) on a prefetching thread.
    PrefetchResult wait();

    [[nodiscard]] bool done() const noexcept;

private:
    std::shared_ptr<remote::PrefetchBatch> batch_;
};

/// A cache in front of a Source, which keeps working while the source is offline.
///
/// Any thread may call any function. There is one request for an item, however many threads ask.
/// A failure of the source is thrown, and leaves the cached item as it was.
class DATACACHE_API ReadThrough {
public:
    using Consumer = std::function<void(std::span<const std::byte>)>;

    /// Borrows `cache`, which must outlive this, and leaves it open.
    ReadThrough(DataCache& cache, std::shared_ptr<Source> source, const ReadThroughOptions& options = {});

    /// Opens a cache of its own.
    ReadThrough(Options cache_options, std::shared_ptr<Source> source,
                const ReadThroughOptions& options = {});

    ~ReadThrough();

    ReadThrough(const ReadThrough&) = delete;
    ReadThrough& operator=(const ReadThrough&) = delete;

    // Reading. Each asks the source if the item is absent or expired.

    /// Returns the item, pinned in memory. Throws Error (out_of_memory) if the budget cannot hold it.
    [[nodiscard]] Fetched get(std::string_view key, const ReadOptions& options = {});

    /// Passes an array of any size to `consume`, piece by piece, once all of it has arrived.
    Fetched copy(std::string_view key, const Consumer& consume, const ReadOptions& options = {});

    /// As `copy`, to a file. A regular file is replaced only by the whole item.
    Fetched save(std::string_view key, const std::filesystem::path& file, const ReadOptions& options = {});

    /// Brings the item into the cache, and does not load it.
    Fetched ensure(std::string_view key, const ReadOptions& options = {});

    /// Ensures the items in the background, in order, after those of earlier calls. A read overtakes
    /// those that are queued, and joins one under way.
    RemotePrefetch prefetch(std::vector<std::string> keys, const ReadOptions& options = {});

    /// The keys that begin with `prefix`: the source's, or else those cached in the prefix's group.
    [[nodiscard]] QueryResult query(std::string_view prefix);

    // Writing. Each goes to the source, and then to the cache. While it is offline they throw Error
    // (offline).

    void put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type = {});

    /// Returns whether the source had the item.
    bool remove(std::string_view key);

    // State

    /// False from a failure to reach any of the source's servers, until it answers again.
    [[nodiscard]] bool is_online() const;

    /// Returns `is_online()`, as soon as that is true, the time has passed or a stop is requested.
    bool wait_until_online(std::chrono::milliseconds timeout, const std::stop_token& stop = {});

    /// The id under which the cache keeps the item.
    [[nodiscard]] CacheId id_of(std::string_view key, std::string_view checksum = {}) const;

    [[nodiscard]] DataCache& cache() noexcept;
    [[nodiscard]] const ReadThroughOptions& options() const noexcept;

    /// Breaks off every request, stops the threads, and closes the cache if it is its own.
    /// Afterwards reads and writes throw Error (closed).
    void close();

private:
    struct Parts;
    std::unique_ptr<Parts> parts_;
};

}  // namespace datacache
