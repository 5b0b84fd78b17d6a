// What the GroupTable tells the other caches that share its directory, and takes from them.

#include "memcache/src/disk/state/group_table.hpp"

#include <utility>

namespace datacache::disk {

void GroupTable::share(const SharedUses& uses, Listener listener) noexcept {
    shared_uses_ = &uses;
    listener_ = std::move(listener);
}

void GroupTable::tell(const Folder& folder, const FolderEvent& event) const {
    if (listener_) {
        listener_(folder, event);
    }
}

void GroupTable::repeat(const Folder& folder, const FolderEvent& event) {
    using Kind = FolderEvent::Kind;
    if (event.kind == Kind::created) {
        created(folder);
    } else if (event.kind == Kind::forgotten) {
        forget(folder);
    } else if (event.kind == Kind::resized) {
        if (event.has_files != 0) {
            expect_files(folder);
        }
        add(folder, {event.bytes, event.items, event.groups});
    } else {
        written_until(folder, time_->due_after(Due{event.expires_in_ms}),
                      event.kind == Kind::file_expires ? Scope::everything : Scope::log_expiries);
    }
}

void GroupTable::written_until(const Folder& folder, Due due, Scope scope) {
    const bool is_file = scope == Scope::everything;
    tell(folder, {.expires_in_ms = (due - time_->steady()).count(),
                  .kind = is_file ? FolderEvent::Kind::file_expires : FolderEvent::Kind::record_expires});
    is_file ? inspect_by(folder, due) : expire_log_by(folder, due);
}

Usage GroupTable::temporary_total() const {
    const std::lock_guard lock{mutex_};
    return temporary_total_;
}

void GroupTable::share_use(std::uint64_t group_hash) const noexcept {
    if (shared_uses_ != nullptr) {
        shared_uses_->touch(group_hash, time_->stamp());
    }
}

void GroupTable::adopt_shared_uses() {
    if (shared_uses_ == nullptr) {
        return;
    }

    const std::lock_guard lock{mutex_};
    GroupSummary::Rank newest{true, GroupSummary::undated};
    for (auto& [key, summary] : summaries_) {
        adopt_shared_use(summary);
        if (summary.folder.persistence != Persistence::eternal && summary.rank() > newest) {
            newest = summary.rank();
            newest_hash_ = summary.folder.group_hash;
        }
    }
    victims_.clear();
}

/// This cache's own uses are among the shared ones, so those decide.
void GroupTable::adopt_shared_use(GroupSummary& summary) const noexcept {
    if (const auto use =
            shared_uses_ != nullptr ? shared_uses_->last_use(summary.folder.group_hash) : std::nullopt) {
        summary.last_used = use->stamp_ns;
        summary.touched = !use->is_released;
        summary.trimmed = summary.trimmed && summary.touched;
    }
}

}  // namespace datacache::disk
