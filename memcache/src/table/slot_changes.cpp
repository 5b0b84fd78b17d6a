// Every transition of a slot: add, amend, remove, commit, expiry, eviction, and the beginning and end of a
// read or a write.

#include <utility>

#include "memcache/src/table/table.hpp"

namespace datacache::detail {

// The steps that the transitions are made of

Table::Contents Table::contents_of(Slot* slot) noexcept {
    return slot != nullptr ? Contents{slot, item_in(slot), slot->change, slot->read} : Contents{};
}

Table::Contents Table::find_unexpired(Hold& hold, const CacheId& id) {
    read_journal(hold);
    require_open();
    help_walks(hold, id);
    Contents contents = find(id);
    if (contents.item != nullptr && has_expired(*contents.item)) {
        expire(hold, contents);
    }
    return contents;
}

/// Indexes the part that now stands for the slot, and retires an item that is no longer in it.
void Table::store(Hold& hold, Contents& contents) noexcept {
    Slot* slot = contents.read;
    slot = contents.change != nullptr ? contents.change : slot;
    slot = contents.item != nullptr ? contents.item : slot;

    Slot* const before = std::exchange(contents.slot, slot);
    if (before != nullptr) {
        before->change = nullptr;
        before->read = nullptr;
    }
    if (slot != nullptr) {
        slot->change = contents.change;
        slot->read = contents.read;
    }

    index_.replace(before, slot);
    if (Item* const replaced = item_in(before); replaced != nullptr && before != slot) {
        retire(hold, *replaced);
    }
}

/// For a write, `contents.item` is the item. Only making a Change can throw, and that comes first.
void Table::queue(Contents& contents, const CacheId& id, Action action, Charge& charge) {
    if (contents.change == nullptr) {
        contents.change = new Change{id};
    }
    Change& change = *contents.change;
    Item* const item = action == Action::write ? contents.item : nullptr;
    const std::string* const metadata = item != nullptr ? item->current_metadata() : nullptr;

    const std::size_t bytes = change_bytes(id, metadata != nullptr ? metadata->size() : 0);
    charge.spend(bytes, change.charged_bytes);
    counts_.index_bytes = counts_.index_bytes - std::exchange(change.charged_bytes, bytes) + bytes;

    change.action = action;
    change.is_conditional = change.is_cancelled = false;
    change.item = item;
    writes_.push(change, item != nullptr ? std::optional{item->priority} : std::nullopt,
                 item != nullptr ? item->entry.bytes : 0);
}

/// A memory-only item has seen to the record already, unless a commit or another cache is bringing one.
bool Table::may_have_record(const Contents& contents, const CacheId& id) const noexcept {
    return is_writable_ && (contents.item == nullptr || contents.item->state != ItemState::cached ||
                            contents.change != nullptr || is_shared(id));
}

void Table::turn_into_erasure(Contents& contents) noexcept {
    Charge none{budget_};
    queue(contents, contents.change->id, Action::erase, none);
}

/// The unwritten item is about to go. Its erasure, like its write, may have to yield to another cache's
/// change.
void Table::give_up_write(Contents& contents) noexcept {
    const bool is_conditional = contents.change->is_conditional;
    turn_into_erasure(contents);
    contents.change->is_conditional = is_conditional;
}

void Table::forget_change(Hold& hold, Contents& contents) noexcept {
    const std::unique_ptr<Change> change{std::exchange(contents.change, nullptr)};
    store(hold, contents);
    counts_.index_bytes -= change->charged_bytes;
    budget_.credit(change->charged_bytes);
}

void Table::overtake_read(Contents& contents) noexcept {
    if (PendingRead* const read = std::exchange(contents.read, nullptr)) {
        read->is_current = false;
    }
}

/// The commit counts as made, and at once replaced. The caller has queued what replaces it.
void Table::overtake_commit(Contents& contents) noexcept {
    if (contents.change != nullptr && contents.change->commit) {
        const std::shared_ptr<Commit> commit = std::move(contents.change->commit);
        if (!commit->is_running) {
            commit->done.complete();
        }
    }
}

// Reads and loads

Location Table::begin_read(const CacheId& id, bool may_load, std::uint32_t prefetch_job) {
    Hold hold{*this};
    Contents contents = find_unexpired(hold, id);
    if (contents.item != nullptr && prefetch_job != 0) {
        drain_hits();
        order_.expect(*contents.item, prefetch_job);
    }

    Location location = location_of(contents, id);
    if (!location.is_resident && !location.commit && !location.read && (location.ask_disk || may_load)) {
        location.read = std::make_shared<PendingRead>(id, !location.ask_disk);
        location.is_own_read = true;
        contents.read = location.read.get();
        store(hold, contents);
    }
    return location;
}

std::shared_ptr<PendingRead> Table::begin_load(PendingRead& read) {
    auto load = std::make_shared<PendingRead>(read.id, true);
    Hold hold{*this};
    require_open();
    if (!read.is_current) {
        return nullptr;
    }

    Contents contents = find(read.id);
    overtake_read(contents);
    contents.read = load.get();
    store(hold, contents);
    return load;
}

void Table::end_read(PendingRead& read) noexcept {
    Hold hold{*this};
    if (read.is_current) {
        Contents contents = find(read.id);
        overtake_read(contents);
        store(hold, contents);
    }
}

// Adding and amending

std::size_t Table::bytes_to_publish(const Admission& admission) const noexcept {
    const std::size_t metadata_bytes = admission.metadata ? admission.metadata->heap_bytes() : 0;
    const bool queues = is_writable_ && admission.state != ItemState::stored;
    return id_heap_bytes(admission.id) + metadata_bytes +
           (queues ? change_bytes(admission.id, metadata_bytes) : 0);
}

void Table::attach_id(Item& item, Admission& admission, Charge& charge) noexcept {
    const std::size_t bytes =
        id_heap_bytes(admission.id) + (admission.metadata ? admission.metadata->heap_bytes() : 0);
    charge.spend(bytes);
    item.entry.bytes += bytes;

    // The store that indexes the item publishes these to other threads.
    item.id = admission.id;
    item.metadata.store(admission.metadata.release(), std::memory_order_relaxed);
    item.pins.store(1, std::memory_order_relaxed);
    item.priority = admission.priority;
    item.compression = admission.compression;
    item.expires = admission.deadline.has_value();
    item.deadline = admission.deadline.value_or(std::chrono::milliseconds{});
    item.prefetch_job = admission.prefetch_job;
    item.entry.prefetched = admission.prefetch_job != 0;
}

AnyRef Table::publish(Admission& admission, AnyOwned& owned, Charge& charge) {
    Item& item = *HandleAccess::item(owned);
    Hold hold{*this};
    Contents contents = find_unexpired(hold, admission.id);
    const Item* const old = contents.item;

    if (const AnyRef* const original = admission.original) {
        // The pin keeps the original from eviction, and both of these addresses from reuse.
        if (old != HandleAccess::item(*original) ||
            old->current_metadata() != HandleAccess::metadata(*original)) {
            throw Error{ErrorCode::version_conflict,
                        to_string(admission.id) + " has changed since the edit began"};
        }
        admission.state = old->state == ItemState::cached ? ItemState::cached : admission.state;
        admission.priority = old->priority;
        admission.compression = old->compression;
        admission.deadline = old->expires ? std::optional{old->deadline} : std::nullopt;
    }

    const bool is_overtaken = admission.read != nullptr && !admission.read->is_current;
    if (!is_overtaken && old == nullptr && counts_.items >= max_items_) {
        return {};
    }

    // A load found no record. If it erased one all the same, caches would keep dropping each other's copies.
    const bool is_derived = admission.read != nullptr || admission.original != nullptr;
    const bool is_conditional = is_derived && (contents.change == nullptr || contents.change->is_conditional);
    const bool writes = admission.state == ItemState::queued;
    const bool erases = admission.state == ItemState::cached && may_have_record(contents, admission.id) &&
                        (admission.read == nullptr || !is_shared(admission.id));
    if (!is_overtaken && (writes || erases) && contents.change == nullptr) {
        contents.change = new Change{admission.id};  // Nothing below throws.
    }

    attach_id(item, admission, charge);
    HandleAccess::disown(owned);
    if (admission.state == ItemState::stored) {
        ++(admission.prefetch_job != 0 ? counts_.prefetched : counts_.disk_hits);
    }
    if (is_overtaken) {
        item.pins |= Item::watched;
        set_state(item, ItemState::retired);
        return HandleAccess::make_ref(item);
    }

    drain_hits();
    contents.item = &item;
    if (writes || erases) {
        queue(contents, item.id, writes ? Action::write : Action::erase, charge);
        contents.change->only_amends = false;
        contents.change->is_conditional = is_conditional;
    }
    if (admission.original == nullptr) {
        overtake_commit(contents);  // An edit has not seen the commit's value, and so comes before it.
    }
    overtake_read(contents);
    store(hold, contents);
    admit(item, admission.state);
    return HandleAccess::make_ref(item);
}

bool Table::amend(const CacheId& id, std::unique_ptr<Metadata>& metadata, std::optional<Priority> priority,
                  Charge& charge) {
    Hold hold{*this};
    Contents contents = find_unexpired(hold, id);
    if (contents.item == nullptr || (!metadata && priority == contents.item->priority)) {
        return contents.item != nullptr;
    }

    Item& item = *contents.item;
    const bool writes = item.state != ItemState::cached && is_writable_;
    if (writes && item.state == ItemState::stored && item.lent == Item::lent_as_stored) {
        // Nothing can tell whether its buffer has been changed, so the caller amends the disk's copy.
        contents.item = nullptr;
        store(hold, contents);
        return false;
    }
    const bool is_conditional = contents.change == nullptr || contents.change->is_conditional;
    if (writes && contents.change == nullptr) {
        contents.change = new Change{id};  // Nothing below throws.
    }

    // A victim that kept its place could be changed again during every write, and never go.
    drain_hits();
    const bool ranks_anew = priority || (writes && item.standing != Standing::ranked);
    if (ranks_anew) {
        order_.remove(item);
    }
    item.priority = priority.value_or(item.priority);
    if (metadata) {
        resize(item, item.entry.bytes + metadata->heap_bytes(), charge);
        metadata->older = item.metadata;
        item.metadata = metadata.release();
        drop_old_metadata(item);
    }

    if (writes) {
        queue(contents, id, Action::write, charge);
        contents.change->only_amends = contents.change->only_amends || item.state == ItemState::stored;
        contents.change->is_conditional = is_conditional;
        set_state(item, ItemState::queued);
        store(hold, contents);
    }
    if (ranks_anew) {
        order_.add(item);
    }
    return true;
}

// Removing

std::optional<bool> Table::remove(const CacheId& id, bool is_on_disk, Charge& charge) {
    Hold hold{*this};
    Contents contents = find_unexpired(hold, id);
    const bool existed = is_on_disk || contents.item != nullptr;

    // An unwritten item's change becomes the erasure, so that removing it never waits for the disk.
    if (contents.change != nullptr) {
        turn_into_erasure(contents);
    } else if (may_have_record(contents, id)) {
        if (charge.bytes() < change_bytes(id, 0)) {
            return std::nullopt;
        }
        queue(contents, id, Action::erase, charge);
    }

    overtake_commit(contents);
    overtake_read(contents);
    contents.item = nullptr;
    store(hold, contents);
    counts_.removed += existed ? 1U : 0U;
    return existed;
}

void Table::remove_group(std::string_view group, Charge& charge) {
    Hold hold{*this};
    require_open();

    // What enters the group meanwhile comes later in the walk, so it goes too.
    walk(hold, group, [&](Hold& current, Contents& contents) {
        if (contents.item != nullptr && contents.item->state != ItemState::stored) {
            ++counts_.removed;  // The disk counts its records.
        }
        if (contents.change != nullptr) {
            turn_into_erasure(contents);
        }
        overtake_commit(contents);
        overtake_read(contents);
        contents.item = nullptr;
        store(current, contents);
    });

    require_open();
    if (is_writable_) {
        writes_.erase_group(group, charge);
    }
}

void Table::drop_unwritten(const std::function<bool(const Item&, bool)>& is_dropped) {
    Hold hold{*this};
    walk(hold, std::nullopt, [&](Hold& current, Contents& contents) {
        const Item* const item = contents.item;
        if (item != nullptr && item->is_unwritten() && is_dropped(*item, contents.change->only_amends)) {
            give_up_write(contents);
            contents.item = nullptr;
            store(current, contents);
        }
    });
}

void Table::clear() noexcept {
    Hold hold{*this};
    drain_hits();
    group_use_.set_store(nullptr);
    walk(hold, std::nullopt, [&](Hold& current, Contents& contents) {
        overtake_read(contents);
        contents.item = nullptr;
        store(current, contents);
        if (contents.change != nullptr) {
            writes_.abandon(*contents.change);
            forget_change(current, contents);
        }
    });
}

void Table::expire(Hold& hold, Contents& contents) noexcept {
    // A record carries its own expiry, and the disk counts it. An unwritten item may have an older record.
    if (contents.item->state != ItemState::stored) {
        ++counts_.expired;
    }
    if (contents.item->is_unwritten()) {
        give_up_write(contents);
    }
    contents.item = nullptr;
    store(hold, contents);
}

/// Another cache has changed the id's record.
void Table::outdate(Hold& hold, Contents& contents) noexcept {
    Change* const change = contents.change;
    if (contents.slot == nullptr || !is_shared(contents.slot->id) ||
        (change != nullptr && !change->is_conditional)) {
        return;
    }

    if (change != nullptr) {
        change->action = Action::none;
        change->item = nullptr;
        change->is_cancelled = true;
    }
    overtake_read(contents);
    contents.item = nullptr;
    store(hold, contents);
}

bool Table::evict(Hold& hold, Item& victim) noexcept {
    if (std::uint32_t unpinned = 0; !victim.pins.compare_exchange_strong(unpinned, Item::evicted)) {
        order_.reconsider(victim);  // A hit has just pinned it.
        return false;
    }

    Contents contents = contents_of(&victim);
    contents.item = nullptr;
    store(hold, contents);
    ++counts_.evictions;
    return true;
}

// Commits and writes

std::shared_ptr<Commit> Table::queue_commit(const CacheId& id, std::shared_ptr<Commit> commit,
                                            const PendingRead* condition, Charge& charge) {
    Hold hold{*this};
    Contents contents = find_unexpired(hold, id);
    if (condition != nullptr && !condition->is_current) {
        return nullptr;
    }
    if (contents.change == nullptr) {
        queue(contents, id, Action::none, charge);
        contents.change->is_conditional = true;
    } else if (contents.change->commit) {
        return contents.change->commit;
    }

    contents.change->commit = std::move(commit);
    writes_.hurry(*contents.change);
    overtake_read(contents);
    store(hold, contents);
    return contents.change->commit;
}

void Table::finish_entry(Hold& hold, const Batch::Entry& entry) noexcept {
    using Outcome = WriteQueue::Outcome;
    Change& change = *entry.change;
    const bool is_resident = entry.item != nullptr && entry.item->change == &change;
    Contents contents = is_resident ? contents_of(entry.item) : find(change.id);
    Outcome outcome = change.action != Action::none ? Outcome::changed : Outcome::done;

    if (entry.commit) {
        // Only its own thread hears of a commit's failure, and what it was to replace stays as it was.
        const bool is_current = change.commit == entry.commit;
        if (is_current && !entry.error) {
            change.action = Action::none;
            contents.item = nullptr;
            store(hold, contents);
        }
        change.commit = is_current ? nullptr : change.commit;
        outcome = change.action != Action::none ? Outcome::not_tried : Outcome::done;
    } else if (change.is_cancelled) {
        outcome = Outcome::done;
    } else if (entry.error && outcome == Outcome::changed) {
        writes_.note_failure(*entry.error, false);
    } else if (entry.error) {
        // What will never be written must not leave an older value on the disk.
        writes_.note_failure(*entry.error, entry.permanent_failure);
        change.action = entry.permanent_failure ? Action::erase : entry.action;
        outcome = entry.permanent_failure ? Outcome::not_tried : Outcome::failed;
    } else if (entry.item != nullptr && entry.item == contents.item) {
        change.only_amends = true;
    }

    change.is_conditional = change.is_conditional || (change.commit && change.action == Action::none);
    outcome = change.commit ? Outcome::not_tried : outcome;
    writes_.finish(change, outcome);
    if (outcome == Outcome::done) {
        forget_change(hold, contents);
    }

    if (Item* const item = entry.item) {
        item->held_by_writer = false;
        if (item->state == ItemState::writing) {
            const ItemState unwritten = entry.permanent_failure ? ItemState::cached : ItemState::queued;
            set_state(*item, entry.error ? unwritten : ItemState::stored);
            item->write_failed = item->state == ItemState::queued;
        } else if (item->state == ItemState::retired) {
            outdated_bytes_ -= item->entry.bytes;
        }
        settle(hold, *item);
    }
}

}  // namespace datacache::detail
