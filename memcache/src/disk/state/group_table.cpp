#include "memcache/src/disk/state/group_table.hpp"

#include <algorithm>
#include <functional>

namespace datacache::disk {
namespace {

constexpr std::size_t summary_overhead_bytes = sizeof(GroupSummary) + 64;
constexpr std::size_t usual_path_bytes = 64;

/// How many groups are picked out in one pass over all of them.
constexpr std::size_t groups_per_pass = 128;

std::uint64_t summary_key(std::uint64_t group_hash, Persistence persistence) noexcept {
    return group_hash + static_cast<std::uint64_t>(persistence);
}

std::uint64_t summary_key(const Folder& folder) noexcept {
    return summary_key(folder.group_hash, folder.persistence);
}

std::size_t summary_bytes(const Folder& folder) noexcept {
    return summary_overhead_bytes + folder.path.size();
}

bool is_counted(const GroupSummary& summary) noexcept {
    return summary.folder.persistence != Persistence::eternal;
}

}  // namespace

void GroupTable::add(const Folder& folder, const Usage& change) {
    tell(folder, {.bytes = change.bytes,
                  .items = change.items,
                  .groups = change.groups,
                  .kind = FolderEvent::Kind::resized});
    const std::lock_guard lock{mutex_};
    GroupSummary& summary = summary_of(folder);
    summary.usage += change;
    count(folder.persistence, change);
    note_size(summary);

    // No scan is going to measure a folder that was forgotten while a stream was writing in it.
    if (!summary.measured && !first_scan_ && !has_dropped_) {
        summary.due = next_due_ = Due::zero();
    }

    // Changing a folder's entries moves its modification time.
    if (summary.last_used != GroupSummary::undated) {
        mark_unsaved(summary);
    }
    update_wanted();
}

void GroupTable::add_loose(Persistence persistence, const Usage& change) {
    const std::lock_guard lock{mutex_};
    count(persistence, change);
}

void GroupTable::created(const Folder& folder) {
    // If a summary exists already, another program deleted its folder, and what it counted has gone.
    forget(folder);
    tell(folder, {.kind = FolderEvent::Kind::created});

    const std::lock_guard lock{mutex_};
    GroupSummary& summary = summary_of(folder);
    summary.measured = true;
    summary.may_have_files = false;
    summary.last_used = time_->stamp();
}

void GroupTable::forget(const Folder& folder) {
    tell(folder, {.kind = FolderEvent::Kind::forgotten});
    const std::lock_guard lock{mutex_};
    const auto found = summaries_.find(summary_key(folder));
    if (found == summaries_.end()) {
        return;
    }
    if (found->second.measured || first_scan_ || !has_dropped_) {
        count(folder.persistence, -found->second.usage);
    }
    erase(found);
    update_wanted();
}

bool GroupTable::may_have_files(const Folder& folder) const {
    const std::lock_guard lock{mutex_};
    const GroupSummary* const summary = lookup(folder);
    return summary == nullptr || summary->may_have_files;
}

void GroupTable::expect_files(const Folder& folder) {
    tell(folder, {.kind = FolderEvent::Kind::resized, .has_files = 1});
    const std::lock_guard lock{mutex_};
    summary_of(folder).may_have_files = true;
    if (measuring_ && measuring_->key == summary_key(folder)) {
        measuring_->gained_files = true;
    }
}

std::optional<GroupSummary> GroupTable::find(const Folder& folder) const {
    const std::lock_guard lock{mutex_};
    const GroupSummary* const summary = lookup(folder);
    return summary != nullptr ? std::optional{*summary} : std::nullopt;
}

Totals GroupTable::totals() const {
    const std::lock_guard lock{mutex_};
    return totals_;
}

void GroupTable::use(const Folder& folder) {
    share_use(folder.group_hash);
    const std::lock_guard lock{mutex_};
    mark_used(summary_of(folder));
}

bool GroupTable::touch(std::uint64_t group_hash, Persistence persistence) noexcept {
    share_use(group_hash);
    const std::lock_guard lock{mutex_};
    const auto found = summaries_.find(summary_key(group_hash, persistence));
    if (found != summaries_.end()) {
        mark_used(found->second);
    }

    // A group is in use as a whole, though its temporary and permanent items are in two folders.
    const Persistence other =
        persistence == Persistence::permanent ? Persistence::temporary : Persistence::permanent;
    if (const auto twin = summaries_.find(summary_key(group_hash, other)); twin != summaries_.end()) {
        mark_used(twin->second);
    }
    return found != summaries_.end();
}

void GroupTable::release(std::uint64_t group_hash) noexcept {
    if (shared_uses_ != nullptr) {
        shared_uses_->release(group_hash);
    }

    const std::lock_guard lock{mutex_};
    for (const Persistence persistence : {Persistence::temporary, Persistence::permanent}) {
        if (const auto found = summaries_.find(summary_key(group_hash, persistence));
            found != summaries_.end()) {
            found->second.touched = false;
            found->second.trimmed = false;
            victims_.clear();
        }
    }
}

std::vector<GroupSummary> GroupTable::take_unsaved() {
    const std::lock_guard lock{mutex_};
    std::vector<GroupSummary> taken;
    for (auto at = summaries_.begin(); unsaved_ != 0 && taken.size() < groups_per_pass; ++at) {
        if (at->second.unsaved) {
            adopt_shared_use(at->second);
            taken.push_back(at->second);
            at->second.unsaved = false;
            --unsaved_;
        }
    }
    return taken;
}

bool GroupTable::has_unsaved() const {
    const std::lock_guard lock{mutex_};
    return unsaved_ != 0;
}

std::optional<GroupSummary> GroupTable::next_victim() {
    const std::lock_guard lock{mutex_};
    for (int pass = 0; pass < 2; ++pass) {
        for (; !victims_.empty(); victims_.pop_back()) {
            const auto [rank, key] = victims_.back();
            const auto found = summaries_.find(key);
            if (found != summaries_.end() && pass == 0) {
                adopt_shared_use(found->second);
            }
            if (found != summaries_.end() && found->second.rank() == rank && is_sweepable(found->second)) {
                return first_dropped_ && *first_dropped_ < rank ? std::nullopt : std::optional{found->second};
            }
        }
        choose_victims();
    }
    return std::nullopt;
}

void GroupTable::mark_trimmed(const Folder& folder) {
    const std::lock_guard lock{mutex_};
    GroupSummary& summary = summary_of(folder);
    summary.trimmed = summary.touched;
}

void GroupTable::reconsider_victims() noexcept {
    const std::lock_guard lock{mutex_};
    victims_.clear();
}

std::uint64_t GroupTable::held_bytes() const {
    const std::vector<std::uint64_t> held = holds_->all();
    const std::lock_guard lock{mutex_};
    std::uint64_t bytes = 0;
    for (const std::uint64_t hash : held) {
        for (const Persistence persistence : {Persistence::temporary, Persistence::permanent}) {
            const auto found = summaries_.find(summary_key(hash, persistence));
            bytes += found != summaries_.end() ? positive(found->second.usage.bytes) : 0;
        }
    }
    return bytes;
}

GroupInUse GroupTable::newest() const {
    const std::lock_guard lock{mutex_};
    return in_use(newest_hash_);
}

GroupInUse GroupTable::largest() const {
    const std::lock_guard lock{mutex_};
    return in_use(largest_hash_);
}

void GroupTable::inspect_by(const Folder& folder, Due due) {
    const std::lock_guard lock{mutex_};
    GroupSummary& summary = summary_of(folder);
    summary.due = std::min(summary.due, due);
    next_due_ = std::min(next_due_, due);
}

void GroupTable::expire_log_by(const Folder& folder, Due due) {
    const std::lock_guard lock{mutex_};
    GroupSummary& summary = summary_of(folder);
    summary.log_due = std::min(summary.log_due, due);
    next_due_ = std::min(next_due_, due);
}

std::vector<DueFolder> GroupTable::take_due(Due now) {
    const std::lock_guard lock{mutex_};
    std::vector<DueFolder> taken;
    if (next_due_ > now) {
        return taken;
    }

    next_due_ = never;
    for (auto& [key, summary] : summaries_) {
        if (std::min(summary.due, summary.log_due) <= now && taken.size() < groups_per_pass) {
            const bool is_inspected = summary.due <= now;
            taken.push_back({summary.folder, is_inspected ? Scope::everything : Scope::log_expiries});
            summary.due = is_inspected ? never : summary.due;
            summary.log_due = never;
        }
        next_due_ = std::min({next_due_, summary.due, summary.log_due});
    }
    return taken;
}

Due GroupTable::next_due() const {
    const std::lock_guard lock{mutex_};
    return next_due_;
}

void GroupTable::begin_measuring(const Folder& folder) {
    const std::lock_guard lock{mutex_};
    const Usage usage = summary_of(folder).usage;
    measuring_ = {summary_key(folder), usage, false};
}

void GroupTable::end_measuring(const Folder& folder, const Measurement& measurement) {
    const std::lock_guard lock{mutex_};
    const std::optional<Measuring> measuring = std::exchange(measuring_, std::nullopt);
    if (!measuring || measuring->key != summary_key(folder)) {
        return;
    }

    // The totals already have a group whose summary was dropped.
    GroupSummary& summary = summary_of(folder);
    const Usage correction = measurement.usage - measuring->usage;
    const bool returning = !summary.measured && !first_scan_ && has_dropped_;
    count(folder.persistence, returning ? Usage{} : correction);
    summary.usage += correction;
    note_size(summary);
    summary.measured = summary.inspected = true;
    summary.may_have_files = measurement.has_files || measuring->gained_files;

    if (summary.last_used == GroupSummary::undated) {
        summary.last_used = time_->from_date(measurement.modified_ns);
        summary.touched = returning && time_->is_of_this_session(summary.last_used);
        victims_.clear();
    }
    summary.due = std::min(summary.due, measurement.due);
    next_due_ = std::min(next_due_, summary.due);
    update_wanted();
}

void GroupTable::begin_rescan() {
    const std::lock_guard lock{mutex_};
    is_partial_ = false;
    first_dropped_.reset();
    dropped_due_ = never;
}

void GroupTable::end_scan() {
    const std::lock_guard lock{mutex_};
    first_scan_ = false;
    shed_to_capacity();
}

void GroupTable::reset() {
    const std::lock_guard lock{mutex_};
    while (!summaries_.empty()) {
        erase(summaries_.begin());
    }
    totals_ = {};
    temporary_total_ = {};
    first_scan_ = true;
    has_dropped_ = is_partial_ = false;
    first_dropped_.reset();
}

bool GroupTable::is_partial() const {
    const std::lock_guard lock{mutex_};
    return is_partial_;
}

Due GroupTable::dropped_due() const {
    const std::lock_guard lock{mutex_};
    return dropped_due_;
}

void GroupTable::set_capacity(std::size_t bytes) {
    const std::lock_guard lock{mutex_};
    capacity_ = bytes;
    shed_to_capacity();
}

bool GroupTable::is_overfull() const {
    const std::lock_guard lock{mutex_};
    return bytes_ > capacity_;
}

GroupSummary& GroupTable::summary_of(const Folder& folder) {
    const std::uint64_t key = summary_key(folder);
    if (const auto found = summaries_.find(key); found != summaries_.end()) {
        return found->second;
    }

    if (bytes_ + summary_bytes(folder) > capacity_) {
        shed();
    }
    GroupSummary& summary = summaries_.emplace(key, GroupSummary{.folder = folder}).first->second;
    bytes_ += summary_bytes(folder);
    *gauge_ += summary_bytes(folder);
    return summary;
}

const GroupSummary* GroupTable::lookup(const Folder& folder) const noexcept {
    const auto found = summaries_.find(summary_key(folder));
    return found != summaries_.end() && found->second.folder.path == folder.path ? &found->second : nullptr;
}

void GroupTable::count(Persistence persistence, const Usage& change) noexcept {
    (persistence == Persistence::eternal ? totals_.eternal : totals_.counted) += change;
    temporary_total_ += persistence == Persistence::temporary ? change : Usage{};
}

GroupInUse GroupTable::in_use(std::uint64_t group_hash) const noexcept {
    GroupInUse group{group_hash};
    for (const Persistence persistence : {Persistence::temporary, Persistence::permanent}) {
        const auto found = summaries_.find(summary_key(group_hash, persistence));
        if (found != summaries_.end() && found->second.touched && is_sweepable(found->second)) {
            group.bytes += positive(found->second.usage.bytes);
        }
    }
    return group;
}

bool GroupTable::is_sweepable(const GroupSummary& summary) const noexcept {
    return is_counted(summary) && !holds_->contains(summary.folder.group_hash);
}

void GroupTable::note_size(const GroupSummary& summary) noexcept {
    // A smaller group that is measured later must not displace one that is not in use yet.
    const auto bytes_of = [&](Persistence persistence) {
        const auto found = summaries_.find(summary_key(largest_hash_, persistence));
        return found != summaries_.end() ? found->second.usage.bytes : 0;
    };
    if (is_counted(summary) &&
        summary.usage.bytes > bytes_of(Persistence::temporary) + bytes_of(Persistence::permanent)) {
        largest_hash_ = summary.folder.group_hash;
    }
}

void GroupTable::mark_used(GroupSummary& summary) noexcept {
    if (is_counted(summary)) {
        newest_hash_ = summary.folder.group_hash;
    }
    summary.touched = true;
    summary.last_used = time_->stamp();
    mark_unsaved(summary);
}

void GroupTable::mark_unsaved(GroupSummary& summary) noexcept {
    if (summary.folder.persistence == Persistence::permanent && !std::exchange(summary.unsaved, true)) {
        ++unsaved_;
    }
}

void GroupTable::erase(Summaries::iterator at) noexcept {
    if (measuring_ && measuring_->key == at->first) {
        measuring_.reset();
    }
    unsaved_ -= at->second.unsaved ? 1U : 0U;
    bytes_ -= summary_bytes(at->second.folder);
    *gauge_ -= summary_bytes(at->second.folder);
    summaries_.erase(at);
}

void GroupTable::shed_to_capacity() {
    while (bytes_ > capacity_ && summaries_.size() > 1 && shed()) {
    }
}

bool GroupTable::shed() {
    std::vector<Summaries::iterator> order;
    order.reserve(summaries_.size());
    for (auto at = summaries_.begin(); at != summaries_.end(); ++at) {
        // Without its summary, the first scan would count again what this session has written in a group.
        const bool awaits_scan = first_scan_ && !at->second.inspected && at->second.usage != Usage{};
        if (!awaits_scan && (!measuring_ || measuring_->key != at->first)) {
            order.push_back(at);
        }
    }

    const auto lateness = [this](Summaries::iterator at) {
        return std::pair{!is_sweepable(at->second), at->second.rank()};
    };
    const auto kept = order.begin() + static_cast<std::ptrdiff_t>(order.size() * 3 / 4);
    std::ranges::nth_element(order, kept, {}, lateness);

    for (const Summaries::iterator at : std::span{kept, order.end()}) {
        const GroupSummary& summary = at->second;
        if (is_sweepable(summary) && summary.last_used != GroupSummary::undated) {
            first_dropped_ = std::min(first_dropped_.value_or(summary.rank()), summary.rank());
        }
        dropped_due_ = std::min({dropped_due_, summary.due, summary.log_due});
        has_dropped_ = is_partial_ = true;
        erase(at);
    }
    return !order.empty();
}

void GroupTable::choose_victims() {
    for (auto& [key, summary] : summaries_) {
        adopt_shared_use(summary);
        if (is_sweepable(summary)) {
            victims_.emplace_back(summary.rank(), key);
            std::ranges::push_heap(victims_);
        }
        if (victims_.size() > groups_per_pass) {
            std::ranges::pop_heap(victims_);
            victims_.pop_back();
        }
    }
    std::ranges::sort(victims_, std::greater{});
}

void GroupTable::update_wanted() noexcept {
    // Half as much again, for the groups that may come before the allowance is next looked at.
    const std::uint64_t dropped =
        excess(positive(totals_.counted.groups + totals_.eternal.groups), summaries_.size());
    const std::uint64_t needed =
        bytes_ + (has_dropped_ ? dropped * (summary_overhead_bytes + usual_path_bytes) : 0);
    wanted_bytes_ = at_most(needed + needed / 2, std::numeric_limits<std::size_t>::max() / 2);
}

}  // namespace datacache::disk
