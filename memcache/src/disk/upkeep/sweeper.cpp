#include "memcache/src/disk/upkeep/sweeper.hpp"

#include <utility>
#include <vector>

namespace datacache::disk {
namespace {

/// A batch helps an unfinished scan along, so that writers cannot keep the quota from being known.
constexpr int scan_steps_per_batch = 8;

/// A disk that refuses this many copies of a log, each shorter than the last, will take none.
constexpr int max_copies_tried = 4;

std::uint64_t part_of(std::uint64_t bytes, double part) noexcept {
    return static_cast<std::uint64_t>(static_cast<double>(bytes) * part);
}

/// A sweep for free space goes a little further than it must, so that the next write does not start another.
std::uint64_t with_margin(std::int64_t room) noexcept {
    return part_of(positive(room), 0.95);
}

/// Where a sweep ends that has to keep so many bytes. If they alone pass its target, it frees half of what
/// they leave under the limit, so that the other groups are not all swept in vain.
std::uint64_t reachable(std::uint64_t target, std::uint64_t kept_bytes, std::uint64_t limit) noexcept {
    return kept_bytes < target ? target : std::min(limit, kept_bytes + excess(limit, kept_bytes) / 2);
}

/// Finds, in bounded memory, the age before which records hold so many bytes.
class AgeHistogram {
public:
    void add(std::int64_t stamp, std::uint64_t bytes) {
        buckets_.emplace_back(stamp, bytes);
        total_ += bytes;
        if (buckets_.size() == max_buckets) {
            merge_neighbours();
        }
    }

    [[nodiscard]] std::int64_t cutoff(std::uint64_t bytes) {
        std::ranges::sort(buckets_);
        for (const auto& [stamp, weight] : buckets_) {
            if (weight >= bytes) {
                return stamp;
            }
            bytes -= weight;
        }
        return std::numeric_limits<std::int64_t>::max();
    }

private:
    static constexpr std::size_t max_buckets = 1024;

    void merge_neighbours() {
        std::ranges::sort(buckets_);
        std::size_t last = 0;
        for (std::size_t next = 1; next < buckets_.size(); ++next) {
            if (buckets_[last].second + buckets_[next].second <= total_ / (max_buckets / 4)) {
                buckets_[last] = {buckets_[next].first, buckets_[last].second + buckets_[next].second};
            } else {
                buckets_[++last] = buckets_[next];
            }
        }
        buckets_.resize(last + 1);
    }

    std::vector<std::pair<std::int64_t, std::uint64_t>> buckets_;  // The newest stamp, and the bytes.
    std::uint64_t total_ = 0;
};

}  // namespace

Sweeper::Sweeper(Context& context, Layouts& layouts, Scanner& scanner, const Options& options) noexcept
    : context_{&context},
      layouts_{&layouts},
      scanner_{&scanner},
      quota_{std::min(options.disk_quota, no_quota)},
      high_mark_{part_of(quota_, options.disk_high_mark)},
      low_mark_{part_of(high_mark_, std::min(options.disk_low_mark, 0.95))},
      min_free_{std::min(options.min_free_disk, no_quota)} {}

Totals Sweeper::totals() const {
    Totals totals = context_->groups.totals();
    totals.counted.bytes += reserved_counted_;
    totals.eternal.bytes += reserved_eternal_;
    return totals;
}

void Sweeper::reserve(Persistence persistence, std::int64_t bytes) noexcept {
    (persistence == Persistence::eternal ? reserved_eternal_ : reserved_counted_) += bytes;
}

void Sweeper::require_possible(const CacheId& id, std::uint64_t bytes, Layout layout) const {
    const bool is_counted = id.persistence() != Persistence::eternal && quota_ < max_stored_bytes;
    if (bytes > (is_counted ? quota_ : max_stored_bytes)) {
        throw Error{ErrorCode::too_large,
                    "cannot store " + to_string(id) + ": it needs " + std::to_string(bytes) + " bytes, and " +
                        (is_counted ? "disk_quota is " + std::to_string(quota_)
                                    : "a record holds at most " + std::to_string(max_stored_bytes))};
    }

    // The files are looked at only for a record that is near the limit.
    const bool is_near = is_counted && layout != Layout::blocked &&
                         bytes + allowed_for_blocks(layouts_->blocked().wanted_bytes()) > quota_;
    if (const std::uint64_t room = is_near ? quota_beside_blocks() : bytes; bytes > room) {
        throw Error{ErrorCode::too_large, "cannot store " + to_string(id) + ": it needs " +
                                              std::to_string(bytes) + " bytes, and the blocked file leaves " +
                                              std::to_string(room) + " of disk_quota"};
    }
}

std::uint64_t Sweeper::quota_beside_blocks() const {
    const BlockedLayout& blocked = layouts_->blocked();
    if (!blocked.is_wanted()) {
        return quota_;
    }
    const std::uint64_t data_bytes = std::min(blocked.disk_bytes(blocked_data_path), blocked.wanted_bytes());
    const std::uint64_t other_bytes =
        blocked.disk_bytes(blocked_index_path) + blocked.disk_bytes(blocked_uses_path);
    return excess(quota_, std::min(data_bytes + other_bytes, allowed_for_blocks(data_bytes)));
}

std::uint64_t Sweeper::allowed_for_blocks(std::uint64_t data_bytes) const noexcept {
    return data_bytes + excess(high_mark_, data_bytes) / 2;
}

void Sweeper::make_room(const Demand& demand, const std::deque<Folder>& being_written) {
    if (quota_ == no_quota && min_free_ == 0) {
        return;
    }
    for (int step = 0; step < scan_steps_per_batch && !scanner_->is_complete(); ++step) {
        std::optional<Error> left_for_upkeep;
        attempt(left_for_upkeep, [&] { scanner_->step(); });
    }

    const auto needed = static_cast<std::int64_t>(demand.counted_bytes);
    const auto bare_room = static_cast<std::int64_t>(needed == 0 ? no_quota : quota_) - needed;
    const auto has_room = [&](std::int64_t room) { return std::cmp_less_equal(counted_bytes(), room); };
    if (has_room(std::min(bare_room, room_on_volume(demand.eternal_bytes) - needed))) {
        return;
    }

    scanner_->finish();
    const std::int64_t volume_room = room_on_volume(demand.eternal_bytes) - needed;
    const auto room_with_replaced = [&] {
        return bare_room + static_cast<std::int64_t>(layouts_->replaced_bytes(demand.changes));
    };

    // A sweep may take the very records that were to be replaced, and then it has to go further.
    trimming_.clear();
    std::int64_t quota_room = room_with_replaced();
    while (!has_room(std::min(quota_room, volume_room)) && std::min(quota_room, volume_room) >= 0) {
        std::uint64_t target = has_room(volume_room) ? no_quota : with_margin(volume_room);
        if (!has_room(quota_room)) {
            target = std::min({target, low_mark_, positive(quota_room)});
        }
        sweep_for(positive(std::min(quota_room, volume_room)), target, being_written);
        if (const std::int64_t before = std::exchange(quota_room, room_with_replaced());
            quota_room >= before) {
            break;
        }
    }
    if (!has_room(std::min(quota_room, volume_room))) {
        throw Error{ErrorCode::disk_full,
                    "cannot write " + std::to_string(demand.counted_bytes + demand.eternal_bytes) +
                        " bytes to " + context_->files->root() +
                        (has_room(quota_room)
                             ? ": it would leave less than min_free_disk, " + std::to_string(min_free_)
                             : ": nothing more can be swept under disk_quota, " + std::to_string(quota_))};
    }
}

void Sweeper::sweep_for(std::uint64_t room, std::uint64_t target, const std::deque<Folder>& being_written) {
    std::uint64_t kept_bytes = fixed_bytes();
    for (const Folder& folder : being_written) {
        if (folder.persistence != Persistence::eternal) {
            kept_bytes += positive(context_->groups.find(folder).value_or(GroupSummary{}).usage.bytes);
        }
    }
    const IsSpared is_being_written = [&](const GroupSummary& group) {
        return std::ranges::find(being_written, group.folder.path, &Folder::path) != being_written.end();
    };

    const std::uint64_t gentle_target = reachable(target, kept_bytes, room);
    while (counted_bytes() > gentle_target && sweep_one(gentle_target, being_written, is_being_written)) {
    }
    if (counted_bytes() <= room) {
        return;
    }

    // Cutting into a group copies its log, so the cut is deep enough to last.
    while (counted_bytes() > target && sweep_one(target, being_written, {})) {
    }
}

void Sweeper::free_replaced(const Folder& folder) {
    if (folder.persistence != Persistence::eternal && is_above_quota()) {
        std::optional<Error> left_for_upkeep;
        attempt(left_for_upkeep, [&] { layouts_->common().compact(folder); });
    }
}

bool Sweeper::is_above_quota() const {
    return positive(context_->groups.totals().counted.bytes) > quota_;
}

void Sweeper::explain(std::optional<Error>& error) const {
    if (!error || error->code() != ErrorCode::disk_full || watches_free_space()) {
        return;
    }

    // The quota's own refusal needs no advice, and an error that has been explained names the quota too.
    if (const std::string message = error->what(); message.find("disk_quota") == std::string::npos) {
        error = Error{ErrorCode::disk_full,
                      message + "; below disk_quota, nothing is swept unless min_free_disk is set"};
    }
}

bool Sweeper::step() {
    const std::uint64_t bytes = counted_bytes();
    const bool lacks_free_space = std::cmp_greater(bytes, room_on_volume(0));
    if (!target_) {
        if (bytes > high_mark_) {
            target_ = low_mark_;
        }
        if (lacks_free_space) {
            target_ = std::min(target_.value_or(no_quota), with_margin(room_on_volume(0)));
        }
        trimming_.clear();
    }
    if (!target_) {
        return false;
    }

    std::uint64_t target = *target_;
    IsSpared is_spared;
    if (!lacks_free_space && !is_above_quota()) {
        // A group in use that passes the high mark by itself is not given up for a glance at another.
        const GroupInUse newest = context_->groups.newest();
        if (fixed_bytes() + std::max(newest.bytes, context_->groups.largest().bytes) > high_mark_) {
            target_.reset();
            return false;
        }
        target = reachable(target, fixed_bytes() + newest.bytes, high_mark_);
        is_spared = [hash = newest.hash](const GroupSummary& group) {
            return group.touched && group.folder.group_hash == hash;
        };
    }

    // The sweep ends in the step that reaches its target. By the next, a writer would have passed it again.
    const bool swept = bytes > target && sweep_one(target, {}, is_spared);
    if (!swept || counted_bytes() <= target) {
        target_.reset();
    }
    return swept;
}

std::uint64_t Sweeper::fixed_bytes() const {
    const BlockedLayout& blocked = layouts_->blocked();
    return positive(reserved_counted_) +
           (blocked.is_wanted() ? std::min(blocked.data_bytes(), blocked.wanted_bytes()) : 0);
}

std::int64_t Sweeper::room_on_volume(std::uint64_t eternal_bytes) const {
    if (min_free_ == 0) {
        return static_cast<std::int64_t>(no_quota);
    }
    const std::uint64_t available = std::min(context_->files->space().available_bytes, no_quota);
    return static_cast<std::int64_t>(counted_bytes() + available) -
           static_cast<std::int64_t>(min_free_ + eternal_bytes);
}

bool Sweeper::sweep_one(std::uint64_t target, const std::deque<Folder>& being_written,
                        const IsSpared& is_spared) {
    // Dead space goes before any item. If the disk is too full for the copy, an item has to.
    std::optional<Error> failure;
    std::optional<Folder> compacted;
    attempt(failure, [&] { compacted = layouts_->common().compact_next(); });
    if (compacted) {
        layouts_->prune(*compacted);
        return true;
    }

    BlockedLayout& blocked = layouts_->blocked();
    std::optional<GroupSummary> victim = next_victim();
    if (victim && is_spared && is_spared(*victim)) {
        victim.reset();
    }
    const bool is_oversized = blocked.data_bytes() > high_mark_;
    if (blocked.usage().bytes > 0 && (!victim || is_oversized || (victim->touched && !blocked.is_wanted()))) {
        return shrink_blocks(target);
    }
    if (!victim) {
        return false;
    }

    const std::string& path = victim->folder.path;
    const bool keeps_newest = victim->trimmed || path == trimming_ ||
                              positive(victim->usage.bytes) > low_mark_ ||
                              std::ranges::find(being_written, path, &Folder::path) != being_written.end() ||
                              (victim->touched && totals().counted.groups == 1);
    if (!keeps_newest || !trim_group(*victim, counted_bytes() - target)) {
        context_->counters.swept += layouts_->erase_folder(victim->folder, Layouts::Blocks::keep);
    }
    return true;
}

std::optional<GroupSummary> Sweeper::next_victim() {
    std::optional<GroupSummary> victim = context_->groups.next_victim();
    if (!victim && context_->groups.is_partial()) {
        scanner_->rescan();
        scanner_->finish();
        victim = context_->groups.next_victim();
    }
    return victim;
}

bool Sweeper::trim_group(const GroupSummary& group, std::uint64_t bytes) {
    const Folder& folder = group.folder;
    if (bytes >= positive(group.usage.bytes)) {
        return false;
    }
    trimming_ = folder.path;
    context_->groups.mark_trimmed(folder);

    // A file may report more blocks when it is erased than when it was written. In a group that is never
    // swept whole, those errors would add up.
    context_->groups.inspect_by(folder, context_->time.steady());

    const std::uint64_t before = counted_bytes();
    const std::uint64_t swept_before = context_->counters.swept;
    const auto dead_bytes_now = [&] {
        return layouts_->common().logs().slot(folder)->summary().tally.retired_bytes;
    };
    const std::uint64_t dead_bytes = dead_bytes_now();
    if (bytes > dead_bytes / 2) {
        erase_oldest([&](const RecordVisitor& visit) { layouts_->for_each(folder, visit); },
                     std::max<std::uint64_t>(excess(bytes, dead_bytes), page_bytes));
    }
    if (!compact_to_fit(folder)) {
        return false;
    }
    layouts_->prune(folder);

    // After a small trim, the compacted log can be as long as the old one. Having fewer records or fewer dead
    // bytes also counts as progress, since both are finite.
    return counted_bytes() < before || context_->counters.swept != swept_before ||
           dead_bytes_now() < dead_bytes;
}

bool Sweeper::compact_to_fit(const Folder& folder) {
    for (int copies = 1;; ++copies) {
        std::optional<Error> error;
        attempt(error, [&] { layouts_->common().compact(folder); });
        if (!error || error->code() != ErrorCode::disk_full) {
            rethrow(error);
            return true;
        }

        // The margin is for the copy's index, and for a file system that overstates its room.
        const std::uint64_t live_bytes = layouts_->common().logs().slot(folder)->summary().tally.live_bytes;
        const std::uint64_t kept_bytes =
            part_of(std::min(live_bytes, context_->files->space().available_bytes), 0.875);
        if (kept_bytes == 0 || copies == max_copies_tried) {
            return false;
        }
        erase_oldest([&](const RecordVisitor& visit) { layouts_->for_each(folder, visit); },
                     live_bytes - kept_bytes);
    }
}

bool Sweeper::shrink_blocks(std::uint64_t target) {
    BlockedLayout& blocked = layouts_->blocked();
    const std::uint64_t before = counted_bytes();
    if (blocked.is_wanted()) {
        blocked.fit();
    }
    if (!blocked.is_wanted() || blocked.data_bytes() > high_mark_) {
        blocked.remove();
    }
    if (counted_bytes() < before) {
        return true;
    }

    // The data file keeps its size, so only the index can shrink.
    const std::uint64_t data_bytes = blocked.data_bytes();
    const std::uint64_t allowed = std::max(target, allowed_for_blocks(data_bytes));
    const std::uint64_t index_bytes = excess(positive(blocked.usage().bytes), data_bytes);
    const std::uint64_t over = excess(positive(blocked.usage().bytes), allowed);
    if (over == 0) {
        return false;
    }

    const double share = static_cast<double>(over) / static_cast<double>(index_bytes);
    erase_oldest([&](const RecordVisitor& visit) { blocked.for_each(visit); },
                 part_of(blocked.measure().live_bytes, share));
    blocked.compact();
    return counted_bytes() < before;
}

void Sweeper::erase_oldest(const Enumerate& for_each, std::uint64_t bytes) {
    const auto age_of = [&](const RecordHeader& header) {
        return header.kind == RecordKind::block ? layouts_->blocked().last_used(header)
                                                : context_->time.written(header.origin);
    };

    AgeHistogram ages;
    for_each([&](const RecordHeader& header, std::uint64_t disk_bytes) {
        ages.add(age_of(header), disk_bytes);
        return true;
    });
    const std::int64_t cutoff = ages.cutoff(bytes);

    IdBatch ids{
        [&](std::span<const CacheId> some) { context_->counters.swept += layouts_->erase_ids(some); }};
    for_each([&](const RecordHeader& header, std::uint64_t) {
        if (age_of(header) <= cutoff) {
            ids.add(header.info.id);
        }
        return true;
    });
    ids.finish();
}

}  // namespace datacache::disk
