#include "memcache/src/disk/memory_plan.hpp"

#include <utility>

#include "memcache/src/disk/format/record.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t min_other_bytes = min_allowance_bytes / 4 * 3;
constexpr std::size_t max_workspace_bytes = 1 << 20;

}  // namespace

MemoryPlan plan_memory(std::size_t allowance, std::size_t wanted_by_groups) noexcept {
    allowance = std::max(allowance, min_allowance_bytes);

    MemoryPlan plan;
    plan.group_bytes = std::clamp(wanted_by_groups, allowance / 4, allowance - min_other_bytes);
    const std::size_t others = allowance - plan.group_bytes;
    plan.workspace_bytes =
        std::clamp(others / 2 / chunk_bytes * chunk_bytes, chunk_bytes, max_workspace_bytes);

    // A fifth is left for what is small and fixed, such as the summary of the blocked file.
    const std::size_t tenth = (others - plan.workspace_bytes) / 10;
    plan.page_cache_bytes = 3 * tenth;
    plan.open_log_bytes = 2 * tenth;
    plan.use_table_bytes = tenth;
    plan.held_record_bytes = 2 * tenth;
    return plan;
}

std::size_t allowance_for(std::size_t wanted_by_groups, std::size_t first_allowance) noexcept {
    if (wanted_by_groups <= first_allowance / 4) {
        return min_allowance_bytes;
    }
    return wanted_by_groups + std::max(first_allowance / 4 * 3, min_other_bytes);
}

Bytes Workspace::get() {
    if (data_ == nullptr) {
        data_ = static_cast<std::byte*>(source_->allocate(bytes_));
        if (data_ == nullptr) {
            throw Error{ErrorCode::out_of_memory, "the system has no memory for the disk's write buffer"};
        }
        *gauge_ += bytes_;
    }
    return {data_, bytes_};
}

void Workspace::resize(std::size_t bytes) noexcept {
    if (bytes != bytes_) {
        release();
        bytes_ = bytes;
    }
}

void Workspace::release() noexcept {
    if (data_ != nullptr) {
        source_->deallocate(std::exchange(data_, nullptr), bytes_);
        *gauge_ -= bytes_;
    }
}

}  // namespace datacache::disk
