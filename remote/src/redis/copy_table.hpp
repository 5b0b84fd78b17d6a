#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <ctime>
#include <mutex>
#include <span>
#include <unordered_map>
#include <vector>

#include <datacache/master_local.hpp>

#include "remote/src/redis/value.hpp"

namespace datacache::redis {

/// What is known of a local copy.
enum class Standing : std::uint8_t {
    unknown,  ///< If there is one, it must be compared with the master's.
    doubted,  ///< The same; and it is known to be ours.
    changed,  ///< The master's has changed.
    current,
};

/// Which local copies are current, and their versions. It has a fixed size, inside the cache's budget, and
/// knows an id by its hash. When it is full it forgets the oldest, which costs that copy one small request.
///
/// Readers take no lock. Each stripe of buckets has a count of changes, odd during one, which a reader checks
/// before and after it reads the cache and then the bucket. That suffices because a copy is never replaced
/// in the cache while it stands as current.
class CopyTable {
public:
    /// Catches a change that overtakes the reply it concerns: made before a request, and settled after it.
    /// An id has one at a time.
    class Mark {
    public:
        Mark(CopyTable& table, const CacheId& id);
        ~Mark();

        Mark(const Mark&) = delete;
        Mark& operator=(const Mark&) = delete;

        /// The cache now holds this version. It stands as current unless something has happened meanwhile.
        void settle(Version version);

    private:
        CopyTable& table_;
        const CacheId& id_;
    };

    /// `capacity` is the number of copies, or 0 to suit the budget.
    CopyTable(DataCache& cache, std::uint64_t capacity);

    /// The cache's copy, if it is in memory and current; `version` is then its version.
    [[nodiscard, gnu::always_inline]] AnyRef read_current(const CacheId& id, Version& version) const {
        // The bucket is seldom in the processor's cache, and can arrive while the item does.
        const std::size_t bucket = bucket_of(id);
        __builtin_prefetch(&words_[bucket * words_per_bucket]);

        const std::atomic<std::uint32_t>& changes = changes_[bucket % stripe_count];
        const std::uint32_t changes_before = changes.load(std::memory_order_acquire);
        const bool may_serve = changes_before % 2 == 0 && is_assured();
        AnyRef copy = may_serve ? cache_.get_any_if_resident(id) : AnyRef{};

        const std::uint64_t state = state_in(bucket, id.hash());
        if (state < least_version || changes.load(std::memory_order_acquire) != changes_before) [[unlikely]] {
            copy.reset();
        }
        version = Version{state};
        return copy;
    }

    /// For the holder of the id's turn, whom changes to other ids need not turn back.
    [[nodiscard]] Version current_version(const CacheId& id) const;

    [[nodiscard]] Standing standing(const CacheId& id) const;

    /// To anything but `current`.
    void set(const CacheId& id, Standing standing);

    /// The master's items have changed. Returns, for each, whether we hold it or are asking for it.
    std::vector<bool> invalidate(std::span<const CacheId> ids);

    /// Lowers every copy, and every request under way, to `doubted` or `changed`.
    void invalidate_all(Standing standing);

    /// Copies are served only for this much longer, so that a stalled or suspended process serves none.
    void assure_for(Milliseconds time) noexcept;

private:
    /// A slot is a hash, then a state: a version, or else a Standing. The newest come first. A bucket takes
    /// an odd number of cache lines, so that the first lines of all buckets do not compete for a few sets.
    static constexpr std::size_t slots_per_bucket = 20;
    static constexpr std::size_t words_per_bucket = 2 * slots_per_bucket;
    static constexpr std::size_t stripe_count = 256;

    /// Counts time spent suspended, and costs a fraction of CLOCK_BOOTTIME. If it is set to another date,
    /// reads ask the master until the next heartbeat.
    static std::int64_t coarse_nanoseconds() noexcept {
        timespec now;
        ::clock_gettime(CLOCK_REALTIME_COARSE, &now);
        return std::int64_t{now.tv_sec} * 1'000'000'000 + now.tv_nsec;
    }

    [[nodiscard]] bool is_assured() const noexcept {
        const std::int64_t now = coarse_nanoseconds();
        return now < assured_until_.load(std::memory_order_acquire) &&
               now >= assured_from_.load(std::memory_order_acquire);
    }

    [[nodiscard]] std::size_t bucket_of(const CacheId& id) const noexcept {
        return static_cast<std::size_t>((id.hash() >> 32) * bucket_count_ >> 32);
    }

    [[nodiscard]] std::uint64_t load(std::size_t word) const noexcept {
        return std::atomic_ref{words_[word]}.load(std::memory_order_acquire);
    }

    [[nodiscard]] std::uint64_t state_in(std::size_t bucket, std::uint64_t hash) const noexcept {
        const std::size_t first = bucket * words_per_bucket;
        for (std::size_t word = first; word < first + words_per_bucket; word += 2) {
            if (load(word) == hash) {
                return load(word + 1);
            }
        }
        return 0;
    }

    void store(std::size_t word, std::uint64_t value) noexcept;
    void write(const CacheId& id, std::uint64_t state) noexcept;

    DataCache& cache_;
    const std::uint64_t bucket_count_;
    const Owned<std::uint64_t[]> words_;
    std::atomic<std::int64_t> assured_from_ = 0;
    std::atomic<std::int64_t> assured_until_ = 0;
    alignas(64) std::array<std::atomic<std::uint32_t>, stripe_count> changes_{};

    mutable std::mutex mutex_;  // For writers. No other lock is taken under it.
    std::unordered_map<CacheId, Standing> marks_;
};

}  // namespace datacache::redis
