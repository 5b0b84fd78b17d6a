#pragma once

#include <cstdint>
#include <optional>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// The blocked layout's share of the quota. Its data file has a fixed size, so a sweep can shrink only its
/// index, or remove it whole. `most_bytes` and `kept_bytes` are for any thread; the rest need
/// Context::change_mutex.
class BlockQuota {
public:
    BlockQuota(Context& context, Layouts& layouts, std::uint64_t high_mark) noexcept
        : context_{&context}, layouts_{&layouts}, blocked_{&layouts.blocked()}, high_mark_{high_mark} {}

    /// What `kept_bytes` is at most, known without looking at the disk.
    [[nodiscard]] std::uint64_t most_bytes() const noexcept { return allowed_with(blocked_->wanted_bytes()); }

    /// What the files keep, however much is swept.
    [[nodiscard]] std::uint64_t kept_bytes() const;

    /// The same for the data file alone, as it was last measured.
    [[nodiscard]] std::uint64_t fixed_bytes() const noexcept;

    /// Whether the sweep comes to the blocks before this group.
    [[nodiscard]] bool goes_before(const std::optional<GroupSummary>& victim) const noexcept;

    /// Returns whether it freed anything.
    bool shrink(std::uint64_t target);

private:
    /// The index may have half of what the data file leaves under the high mark.
    [[nodiscard]] std::uint64_t allowed_with(std::uint64_t data_bytes) const noexcept;
    [[nodiscard]] bool is_held(const RecordHeader& header) const noexcept;
    [[nodiscard]] bool has_held_block() const;
    void erase_least_used(std::uint64_t index_bytes);

    Context* context_;
    Layouts* layouts_;
    BlockedLayout* blocked_;
    std::uint64_t high_mark_;
};

}  // namespace datacache::disk
