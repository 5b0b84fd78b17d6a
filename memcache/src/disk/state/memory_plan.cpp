#include "memcache/src/disk/state/memory_plan.hpp"

#include <utility>

#include "memcache/src/disk/format/record.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t min_other_bytes = min_allowance_bytes / 4 * 3;
constexpr std::size_t max_workspace_bytes = 512 << 10;
constexpr std::size_t max_open_log_bytes = 128 << 10;
constexpr std::size_t max_held_bytes = 256 << 10;

/// With a key, all that the device is writing lies in the workspace.
constexpr std::size_t max_encrypting_workspace_bytes = 4 << 20;

/// For what is small and fixed, such as the summary of the blocked file. The expiry schedule has the rest.
constexpr std::size_t max_spare_bytes = 32 << 10;
constexpr std::size_t fixed_spare_bytes = 8 << 10;

}  // namespace

MemoryPlan plan_memory(std::size_t allowance, std::size_t wanted_by_groups, bool encrypted) noexcept {
    allowance = std::max(allowance, min_allowance_bytes);

    MemoryPlan plan;
    plan.group_bytes = std::clamp(wanted_by_groups, allowance / 4, allowance - min_other_bytes);
    const std::size_t others = allowance - plan.group_bytes;
    plan.workspace_bytes = std::clamp(others / 2 / chunk_bytes * chunk_bytes, chunk_bytes,
                                      encrypted ? max_encrypting_workspace_bytes : max_workspace_bytes);

    const std::size_t rest = others - plan.workspace_bytes;
    plan.open_log_bytes = std::min(rest / 5, max_open_log_bytes);
    plan.held_record_bytes = std::min(rest / 5, max_held_bytes);
    plan.use_table_bytes = rest / 10;
    const std::size_t spare = std::min(rest / 5, max_spare_bytes);
    plan.expiry_schedule_bytes = spare - std::min(spare, fixed_spare_bytes);

    // Index pages get all that is left, since each look-up needs one from every run.
    plan.index_cache_bytes =
        rest - plan.open_log_bytes - plan.held_record_bytes - plan.use_table_bytes - spare;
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
