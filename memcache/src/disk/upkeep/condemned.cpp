#include "memcache/src/disk/upkeep/condemned.hpp"

#include "memcache/src/disk/state/event_tally.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t max_condemned = 128;

}  // namespace

void Condemned::add(const CacheId& id, const std::optional<Origin>& origin, Cause cause) {
    const Entry entry{id, origin};
    std::unique_lock lock{mutex_};
    if (std::ranges::find(entries_, entry) != entries_.end()) {
        return;
    }

    // If they cannot be erased, the oldest is forgotten, and is counted again when it is next found.
    if (entries_.size() == 2 * max_condemned) {
        entries_.erase(entries_.begin());
    }
    entries_.push_back(entry);
    is_empty_ = false;
    ++(cause == Cause::damage ? context_->counters.damaged : context_->counters.expired);
    const bool is_full = entries_.size() >= max_condemned;
    lock.unlock();

    std::unique_lock change{context_->change_mutex, std::defer_lock};
    if (is_full && change.try_lock()) {
        std::optional<Error> left_for_upkeep;
        attempt(left_for_upkeep, [&] { erase_all(); });
    }
    context_->wake();
}

bool Condemned::add_if_current(const RecordHeader& header, Cause cause) {
    const CacheId& id = header.info.id;
    const Lookup lookup = layouts_->find(id, context_->directory.folder_of(id), Fetch::header);
    const bool is_still_there = lookup.is_found() && lookup.record.header.origin == header.origin;
    if (is_still_there) {
        add(id, header.origin, cause);
    }
    return is_still_there;
}

bool Condemned::contains(const CacheId& id, const std::optional<Origin>& origin) const {
    if (is_empty_) {
        return false;
    }
    const std::lock_guard lock{mutex_};
    return std::ranges::find(entries_, Entry{id, origin}) != entries_.end();
}

void Condemned::erase_all() {
    if (is_empty_ || !context_->may_change()) {
        return;
    }

    const std::lock_guard change{context_->change_mutex};
    context_->directory.sync_after_crash();
    std::unique_lock lock{mutex_};
    const std::vector<Entry> entries = entries_;
    lock.unlock();

    std::vector<CacheId> ids;
    EventTally expired{*context_, GroupEvent::Kind::expired};
    for (const Entry& entry : entries) {
        const Lookup lookup =
            layouts_->find(entry.id, context_->directory.folder_of(entry.id), Fetch::header);
        const RecordHeader& header = lookup.record.header;
        const bool is_current = lookup.is_found() ? header.origin == entry.origin : !lookup.is_absent();
        if (is_current && std::ranges::find(ids, entry.id) == ids.end()) {
            ids.push_back(entry.id);
            if (lookup.is_found() && context_->time.has_expired(header)) {
                expired.add(header);
            }
        }
    }
    layouts_->erase_ids(ids);
    expired.report();

    lock.lock();
    std::erase_if(entries_,
                  [&](const Entry& entry) { return std::ranges::find(entries, entry) != entries.end(); });
    entries_.shrink_to_fit();
    is_empty_ = entries_.empty();
}

}  // namespace datacache::disk
