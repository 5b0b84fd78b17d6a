#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include <datacache/memory_source.hpp>

#include "memcache/src/disk/format/bytes.hpp"

namespace datacache::disk {

/// The memory that the store's parts hold, in bytes.
using MemoryGauge = std::atomic<std::size_t>;

/// How the store's allowance is shared out.
struct MemoryPlan {
    std::size_t group_bytes = 0;
    std::size_t workspace_bytes = 0;
    std::size_t index_cache_bytes = 0;
    std::size_t open_log_bytes = 0;
    std::size_t use_table_bytes = 0;
    std::size_t expiry_schedule_bytes = 0;
    std::size_t held_record_bytes = 0;  ///< Small records that were read whole with their headers.
};

/// Group summaries come first, since only a scan can bring them back.
[[nodiscard]] MemoryPlan plan_memory(std::size_t allowance, std::size_t wanted_by_groups,
                                     bool encrypted) noexcept;

/// The allowance with which the summaries fit, and the other parts have what they had in `first_allowance`.
[[nodiscard]] std::size_t allowance_for(std::size_t wanted_by_groups, std::size_t first_allowance) noexcept;

/// The page-aligned buffer that changes go through: a chunk long, at least. For one thread at a time.
class Workspace {
public:
    Workspace(std::shared_ptr<MemorySource> source, MemoryGauge& gauge) noexcept
        : source_{std::move(source)}, gauge_{&gauge} {}
    ~Workspace() { release(); }

    Workspace(const Workspace&) = delete;
    Workspace& operator=(const Workspace&) = delete;

    /// Throws Error (out_of_memory) if the system has none.
    [[nodiscard]] Bytes get();
    void resize(std::size_t bytes) noexcept;
    void release() noexcept;

private:
    std::shared_ptr<MemorySource> source_;
    MemoryGauge* gauge_;
    std::size_t bytes_ = 0;
    std::byte* data_ = nullptr;
};

}  // namespace datacache::disk
