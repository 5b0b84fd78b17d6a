#include "memcache/src/disk/upkeep/sweeper.hpp"

#include <utility>
#include <vector>

#include "memcache/src/disk/upkeep/sweep_report.hpp"

namespace datacache::disk {
namespace {

/// A batch helps an unfinished scan along, so that writers cannot keep the quota from being known.
constexpr int scan_steps_per_batch = 8;

constexpr std::size_t files_erased_per_step = 512;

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

}  // namespace

Sweeper::Sweeper(Context& context, Layouts& layouts, Scanner& scanner, const Options& options) noexcept
    : context_{&context},
      layouts_{&layouts},
      scanner_{&scanner},
      quota_{std::min(options.disk_quota, no_quota)},
      high_mark_{part_of(quota_, options.disk_high_mark)},
      low_mark_{part_of(high_mark_, std::min(options.disk_low_mark, 0.95))},
      min_free_{std::min(options.min_free_disk, no_quota)},
      blocks_{context, layouts, high_mark_} {}

Totals Sweeper::totals() const {
    Totals totals = context_->groups.totals();
    const Totals others = totals_of_others();
    totals.counted += others.counted + Usage{reserved_counted_};
    totals.eternal += others.eternal + Usage{reserved_eternal_};
    return totals;
}

Totals Sweeper::private_totals() const {
    return {context_->groups.temporary_total() + Usage{reserved_counted_}, Usage{reserved_eternal_}};
}

Totals Sweeper::totals_of_others() const noexcept {
    if (context_->sharing == nullptr) {
        return {};
    }
    const Membership::PrivateUsage usage = context_->sharing->membership.usage_of_others();
    return {{usage.bytes, usage.items, usage.groups}, {usage.eternal_bytes}};
}

void Sweeper::follow_others_holds() {
    if (context_->sharing != nullptr) {
        const std::vector<std::uint64_t> before = context_->holds.all();
        context_->holds.follow_others();
        if (context_->holds.all() != before) {
            context_->groups.reconsider_victims();
        }
    }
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
    const bool is_near = is_counted && layout != Layout::blocked && bytes + blocks_.most_bytes() > quota_;
    if (const std::uint64_t room = is_near ? quota_beside_blocks() : bytes; bytes > room) {
        throw Error{ErrorCode::too_large, "cannot store " + to_string(id) + ": it needs " +
                                              std::to_string(bytes) + " bytes, and the blocked file leaves " +
                                              std::to_string(room) + " of disk_quota"};
    }
}

std::uint64_t Sweeper::quota_beside_blocks() const {
    return excess(quota_, blocks_.kept_bytes());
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
    follow_others_holds();
    context_->groups.adopt_shared_uses();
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
        if (folder.persistence != Persistence::eternal && !context_->holds.contains(folder.group_hash)) {
            kept_bytes += positive(context_->groups.find(folder).value_or(GroupSummary{}).usage.bytes);
        }
    }
    const IsSpared is_being_written = [&](const GroupSummary& group) {
        return std::ranges::find(being_written, group.folder.path, &Folder::path) != being_written.end();
    };

    const std::uint64_t gentle_target = reachable(target, kept_bytes, room);
    while (counted_bytes() > room && sweep_one(gentle_target, being_written, is_being_written)) {
    }
    while (counted_bytes() > room && sweep_one(target, being_written, {})) {
    }

    // Upkeep goes on from here, and spares the group in use.
    target_ = std::min(target_.value_or(no_quota), std::max(target, gentle_target));
}

void Sweeper::free_replaced() {
    std::optional<Error> left_for_upkeep;
    attempt(left_for_upkeep, [&] {
        while (is_above_quota() && layouts_->compact()) {
        }
    });
}

bool Sweeper::free_dead_space(std::uint64_t bytes) {
    const auto stored_bytes = [&] {
        const Totals totals = context_->groups.totals();
        return totals.counted.bytes + totals.eternal.bytes;
    };

    // The scan finds the dead space that an earlier session left.
    bool has_freed = false;
    std::optional<Error> left_for_upkeep;
    attempt(left_for_upkeep, [&] {
        while (!has_freed ||
               context_->files->space().available_bytes < bytes + context_->reserve.segment_limit()) {
            if (const std::int64_t before = stored_bytes(); layouts_->compact()) {
                has_freed |= stored_bytes() < before;
            } else if (!scanner_->step()) {
                return;
            }
        }
    });
    return has_freed;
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
    if (erasing_ || target_) {
        follow_others_holds();
    }

    // What is left of a group is of little use, so it goes too, unless someone has come back to it.
    if (const std::optional<GroupSummary> begun = std::exchange(erasing_, std::nullopt)) {
        const std::optional<GroupSummary> now = context_->groups.find(begun->folder);
        if (now && now->rank() == begun->rank() && !context_->holds.contains(now->folder.group_hash) &&
            !context_->holds.ask_others(now->folder.group_hash)) {
            erase_group(*now);
            return true;
        }
    }

    const std::uint64_t bytes = counted_bytes();
    const bool lacks_free_space = std::cmp_greater(bytes, room_on_volume(0));
    if (!target_) {
        if (bytes > high_mark_) {
            target_ = low_mark_;
        }
        if (lacks_free_space) {
            target_ = std::min(target_.value_or(no_quota), with_margin(room_on_volume(0)));
        }
        if (target_) {
            follow_others_holds();
            context_->groups.adopt_shared_uses();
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
    return positive(reserved_counted_ + totals_of_others().counted.bytes) + context_->groups.held_bytes() +
           blocks_.fixed_bytes();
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
    bool has_compacted = false;
    attempt(failure, [&] { has_compacted = layouts_->compact(); });
    if (has_compacted) {
        return true;
    }

    std::optional<GroupSummary> victim = next_victim();
    if (victim && is_spared && is_spared(*victim)) {
        victim.reset();
    }
    if (blocks_.goes_before(victim) && blocks_.shrink(target)) {
        return true;
    }
    if (!victim) {
        return false;
    }

    const std::string& path = victim->folder.path;
    const bool keeps_newest = victim->trimmed || path == trimming_ ||
                              positive(victim->usage.bytes) > low_mark_ ||
                              std::ranges::find(being_written, path, &Folder::path) != being_written.end() ||
                              (victim->touched && totals().counted.groups == 1);
    const bool is_going = erasing_ && erasing_->folder.path == path && erasing_->rank() == victim->rank();
    if (is_going || !keeps_newest || !trim_group(*victim, counted_bytes() - target)) {
        erase_group(*victim);
    }
    return true;
}

std::optional<GroupSummary> Sweeper::next_victim() {
    std::optional<GroupSummary> victim = next_unheld_victim();
    if (!victim && context_->groups.is_partial()) {
        scanner_->rescan();
        scanner_->finish();
        victim = next_unheld_victim();
    }
    return victim;
}

std::optional<GroupSummary> Sweeper::next_unheld_victim() {
    std::optional<GroupSummary> victim = context_->groups.next_victim();
    while (victim && context_->holds.ask_others(victim->folder.group_hash)) {
        victim = context_->groups.next_victim();
    }
    return victim;
}

bool Sweeper::trim_group(const GroupSummary& group, std::uint64_t bytes) {
    if (bytes >= positive(group.usage.bytes)) {
        return false;
    }

    trimming_ = group.folder.path;
    context_->groups.mark_trimmed(group.folder);
    if (!trim_ || trim_->folder().path != group.folder.path) {
        trim_.emplace(*context_, *layouts_, group.folder);
    }

    const SweepReport report{*context_, *layouts_, group.folder};

    // A pass that began for an earlier sweep may end with nothing freed, so a new one gets a turn.
    for (int pass = 0; pass < 2; ++pass) {
        if (trim_->step(bytes)) {
            return true;
        }
    }
    return false;
}

void Sweeper::erase_group(const GroupSummary& group) {
    trim_.reset();
    erasing_.reset();
    const SweepReport report{*context_, *layouts_, group.folder};
    std::size_t budget = files_erased_per_step;
    context_->counters.swept += layouts_->erase_folder(group.folder, Layouts::Blocks::keep, budget);
    if (budget == 0) {
        erasing_ = group;
    }
}

void Sweeper::stop() noexcept {
    trim_.reset();
    erasing_.reset();
}

}  // namespace datacache::disk
