#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <string>

#include "memcache/src/disk/upkeep/scanner.hpp"

namespace datacache::disk {

/// Keeps the disk within its quota, and `min_free_disk` free. `totals`, `reserve`, `require_possible` and
/// `explain` are for any thread; the rest need Context::change_mutex.
class Sweeper {
public:
    /// Space that is about to be taken.
    struct Demand {
        std::uint64_t counted_bytes = 0;
        std::uint64_t eternal_bytes = 0;
        Changes changes{};  ///< The records that these replace do not count against them.

        void add(Persistence persistence, std::uint64_t bytes) noexcept {
            (persistence == Persistence::eternal ? eternal_bytes : counted_bytes) += bytes;
        }
    };

    Sweeper(Context& context, Layouts& layouts, Scanner& scanner, const Options& options) noexcept;

    /// With what streams have reserved.
    [[nodiscard]] Totals totals() const;
    void reserve(Persistence persistence, std::int64_t bytes) noexcept;

    /// Throws Error (too_large) if a record of this size can never fit.
    void require_possible(const CacheId& id, std::uint64_t bytes, Layout layout) const;

    /// The quota, less what the blocked file keeps however much is swept.
    [[nodiscard]] std::uint64_t quota_beside_blocks() const;

    /// Sweeps now if the demand would pass a limit. The groups being written lose only their oldest items.
    /// Throws Error (disk_full) if that does not help.
    void make_room(const Demand& demand, const std::deque<Folder>& being_written);

    /// Ends a write to the folder. If the records that it replaced keep the disk above its quota, frees them.
    void free_replaced(const Folder& folder);

    /// If the error is a full disk, and no option says to sweep for free space, names that option in it.
    void explain(std::optional<Error>& error) const;

    /// Sweeps one group if the high mark was passed. It cuts into the group in use only if the quota or
    /// `min_free_disk` has been passed too. Returns false if there was nothing to do.
    bool step();

    /// The most that one batch should write, so that it does not sweep itself away.
    [[nodiscard]] std::uint64_t batch_bytes() const noexcept { return (quota_ - low_mark_) / 2; }
    [[nodiscard]] bool watches_free_space() const noexcept { return min_free_ != 0; }

private:
    /// Stands for `unlimited`, and can be added to.
    static constexpr std::uint64_t no_quota = std::uint64_t{1} << 60U;

    /// Whether a group is to be left whole.
    using IsSpared = std::function<bool(const GroupSummary&)>;
    using Enumerate = std::function<void(const RecordVisitor&)>;

    [[nodiscard]] std::uint64_t counted_bytes() const { return positive(totals().counted.bytes); }

    /// Without the streams' reservations, which may overlap the records that they are to replace.
    [[nodiscard]] bool is_above_quota() const;

    /// What counted items could take, all told, with `min_free_disk` left. Negative if even none is too much.
    [[nodiscard]] std::int64_t room_on_volume(std::uint64_t eternal_bytes) const;

    /// The data file keeps its size, and its index may have half of what that leaves under the high mark.
    [[nodiscard]] std::uint64_t allowed_for_blocks(std::uint64_t data_bytes) const noexcept;

    /// What no sweep can free: the streams' reservations, and a blocked file that is in use.
    [[nodiscard]] std::uint64_t fixed_bytes() const;

    /// Sweeps until there is room, and on towards the target while that spares the groups being written.
    void sweep_for(std::uint64_t room, std::uint64_t target, const std::deque<Folder>& being_written);

    /// Returns false if nothing could be freed.
    bool sweep_one(std::uint64_t target, const std::deque<Folder>& being_written, const IsSpared& is_spared);
    [[nodiscard]] std::optional<GroupSummary> next_victim();
    bool trim_group(const GroupSummary& group, std::uint64_t bytes);

    /// Compacts the folder's log, and erases its oldest records until the disk has room for the copy.
    /// Returns false if it has room for none.
    bool compact_to_fit(const Folder& folder);
    bool shrink_blocks(std::uint64_t target);
    void erase_oldest(const Enumerate& for_each, std::uint64_t bytes);

    Context* context_;
    Layouts* layouts_;
    Scanner* scanner_;
    std::uint64_t quota_;
    std::uint64_t high_mark_;
    std::uint64_t low_mark_;
    std::uint64_t min_free_;

    std::atomic<std::int64_t> reserved_counted_{0};
    std::atomic<std::int64_t> reserved_eternal_{0};
    std::optional<std::uint64_t> target_;  // Of the background sweep that is under way.
    std::string trimming_;                 // The folder that this sweep has begun to trim.
};

}  // namespace datacache::disk
