#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "memcache/src/disk/format/log_format.hpp"
#include "memcache/src/disk/state/memory_plan.hpp"

namespace datacache::disk {

using RunPage = std::shared_ptr<const std::vector<IndexEntry>>;

/// Index pages that have been read and checked. Each has one small set of slots that it can be in, where the
/// least recently used gives way. Neighbours have neighbouring sets, so an index that fits stays whole.
/// Thread-safe; does no I/O.
class IndexCache {
public:
    explicit IndexCache(MemoryGauge& gauge) noexcept : gauge_{&gauge} {}

    /// Tells one file's pages from every other's.
    [[nodiscard]] std::uint64_t new_owner() noexcept { return ++owners_; }

    [[nodiscard]] RunPage find(std::uint64_t owner, std::uint64_t position);
    void insert(std::uint64_t owner, std::uint64_t position, RunPage page);

    void set_capacity(std::size_t bytes);
    void clear();

private:
    struct Slot {
        std::uint64_t owner = 0;
        std::uint64_t position = 0;
        RunPage page;
    };

    /// The most recently used first.
    [[nodiscard]] std::span<Slot> set_of(std::uint64_t owner, std::uint64_t position) noexcept;
    void drop_slots() noexcept;

    MemoryGauge* gauge_;
    std::atomic<std::uint64_t> owners_{0};
    std::mutex mutex_;
    std::size_t capacity_ = 0;
    std::size_t bytes_ = 0;
    std::vector<Slot> slots_;  // Empty until the first page comes.
};

}  // namespace datacache::disk
