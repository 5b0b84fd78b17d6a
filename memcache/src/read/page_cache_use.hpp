#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include <datacache/cache_id.hpp>
#include <datacache/options.hpp>

namespace datacache::detail {

/// Decides which reads of large arrays go through the page cache. Thread-safe.
///
/// A first read is faster without it, and most items are read once. So `automatic` uses it only for an item
/// that has been read from the disk before.
class PageCacheUse {
public:
    explicit PageCacheUse(const Options& options)
        : mode_{options.page_cache},
          is_shared_{options.shared},
          is_plentiful_{mode_ == PageCache::automatic && !options.directory.empty() &&
                        options.pressure_source->memory_limit_bytes() / 2 >= options.memory_limit} {}

    /// Notes the read.
    [[nodiscard]] bool is_used_for(const CacheId& id, Pressure pressure) noexcept {
        if (mode_ != PageCache::automatic) {
            return mode_ == PageCache::use;
        }
        return pressure == Pressure::none && (is_shared_ || (is_plentiful_ && was_read(id.hash())));
    }

private:
    static constexpr std::size_t word_bits = 32;

    /// Relaxed: a race only sends a read the other way.
    bool was_read(std::uint64_t hash) noexcept {
        const std::uint32_t bit = 1U << hash % word_bits;
        std::atomic<std::uint32_t>& word = read_[static_cast<std::size_t>(hash / word_bits % read_.size())];
        if ((word.fetch_or(bit, std::memory_order_relaxed) & bit) != 0) {
            return true;
        }

        // With more bits set, too many first reads would pass for later ones.
        if (set_bits_.fetch_add(1, std::memory_order_relaxed) + 1 == read_.size() * word_bits / 4) {
            for (std::atomic<std::uint32_t>& cleared : read_) {
                cleared.store(0, std::memory_order_relaxed);
            }
            set_bits_.store(0, std::memory_order_relaxed);
        }
        return false;
    }

    PageCache mode_;
    bool is_shared_;
    bool is_plentiful_;
    std::array<std::atomic<std::uint32_t>, 1024> read_{};  // A bit for each id's hash.
    std::atomic<std::size_t> set_bits_{0};
};

}  // namespace datacache::detail
