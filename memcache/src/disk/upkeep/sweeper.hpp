#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <string>

#include "memcache/src/disk/upkeep/block_quota.hpp"
#include "memcache/src/disk/upkeep/group_trim.hpp"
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

    /// With what streams have reserved, and what other caches have that this one cannot see.
    [[nodiscard]] Totals totals() const;
    [[nodiscard]] bool is_above_high_mark() const { return counted_bytes() > high_mark_; }

    /// What other caches cannot see: the temporary items and the streams' reservations.
    [[nodiscard]] Totals private_totals() const;
    void reserve(Persistence persistence, std::int64_t bytes) noexcept;

    /// Throws Error (too_large) if a record of this size can never fit.
    void require_possible(const CacheId& id, std::uint64_t bytes, Layout layout) const;

    /// The quota, less what the blocked file keeps however much is swept.
    [[nodiscard]] std::uint64_t quota_beside_blocks() const;

    /// Sweeps now if the demand would pass a limit. The groups being written lose only their oldest items.
    /// Throws Error (disk_full) if that does not help.
    void make_room(const Demand& demand, const std::deque<Folder>& being_written);

    /// Ends a write. If the records that it replaced keep the disk above its quota, frees them.
    void free_replaced();

    /// For a write that found the disk full: compacts until so many bytes are free. No item is lost.
    /// Returns whether it freed anything.
    bool free_dead_space(std::uint64_t bytes);

    /// If the error is a full disk, and no option says to sweep for free space, names that option in it.
    void explain(std::optional<Error>& error) const;

    /// One step of a sweep, if the high mark was passed. It cuts into the group in use only if the quota or
    /// `min_free_disk` has been passed too. Returns false if there was nothing to do.
    bool step();

    /// The most that one batch should write, so that it does not sweep itself away.
    [[nodiscard]] std::uint64_t batch_bytes() const noexcept { return (quota_ - low_mark_) / 2; }
    /// Closes what it has open.
    void stop() noexcept;

    [[nodiscard]] bool watches_free_space() const noexcept { return min_free_ != 0; }

private:
    /// Stands for `unlimited`, and can be added to.
    static constexpr std::uint64_t no_quota = std::uint64_t{1} << 60U;

    /// Whether a group is to be left whole.
    using IsSpared = std::function<bool(const GroupSummary&)>;

    [[nodiscard]] std::uint64_t counted_bytes() const { return positive(totals().counted.bytes); }

    /// Without the streams' reservations, which may overlap the records that they are to replace.
    [[nodiscard]] bool is_above_quota() const;

    /// What counted items could take, all told, with `min_free_disk` left. Negative if even none is too much.
    [[nodiscard]] std::int64_t room_on_volume(std::uint64_t eternal_bytes) const;

    /// What no sweep can free: the streams' reservations, other caches' temporary items, held groups, and a
    /// blocked file that is in use.
    [[nodiscard]] std::uint64_t fixed_bytes() const;

    /// Sweeps only until there is room, so that a write waits no longer than it must. The groups being
    /// written come last. `target` is what a step that cannot be small aims at.
    void sweep_for(std::uint64_t room, std::uint64_t target, const std::deque<Folder>& being_written);

    /// Returns false if nothing could be freed.
    bool sweep_one(std::uint64_t target, const std::deque<Folder>& being_written, const IsSpared& is_spared);
    [[nodiscard]] std::optional<GroupSummary> next_victim();
    [[nodiscard]] std::optional<GroupSummary> next_unheld_victim();
    [[nodiscard]] Totals totals_of_others() const noexcept;
    void follow_others_holds();
    bool trim_group(const GroupSummary& group, std::uint64_t bytes);
    void erase_group(const GroupSummary& group);

    Context* context_;
    Layouts* layouts_;
    Scanner* scanner_;
    std::uint64_t quota_;
    std::uint64_t high_mark_;
    std::uint64_t low_mark_;
    std::uint64_t min_free_;
    BlockQuota blocks_;

    std::atomic<std::int64_t> reserved_counted_{0};
    std::atomic<std::int64_t> reserved_eternal_{0};
    std::optional<std::uint64_t> target_;  // Of the background sweep that is under way.
    std::string trimming_;                 // The folder that this sweep has begun to trim.
    std::optional<GroupTrim> trim_;
    std::optional<GroupSummary> erasing_;  // A group that is going whole, and takes several steps.
};

}  // namespace datacache::disk
