#include "memcache/src/publisher.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "memcache/src/option_checks.hpp"

namespace datacache::detail {
namespace {

MetadataVersions versions_of(std::string_view metadata) {
    MetadataVersions versions;
    if (!metadata.empty()) {
        versions.emplace_front(metadata);
    }
    return versions;
}

AnyRef pin_first(Item& item, AnyOwned& owned) noexcept {
    HandleAccess::disown(owned);
    return HandleAccess::make_ref(item);
}

}  // namespace

Admission Publisher::prepare(const CacheId& id, AnyOwned& owned, const ItemOptions& options,
                             bool persistent) {
    const Item* const item = HandleAccess::item(owned);
    if (item == nullptr) {
        throw Error{ErrorCode::invalid_argument, "cannot add an empty Owned as " + to_string(id)};
    }
    if (item->memory != &memory_) {
        throw Error{ErrorCode::invalid_argument, "cannot add another cache's Owned as " + to_string(id)};
    }
    check_item_options(options, options_);
    allocator_.measure(owned);

    const bool to_disk = persistent && disk_.is_writable() && item->type->abilities.persistence;
    Admission admission{.id = id,
                        .state = to_disk ? ItemState::queued : ItemState::cached,
                        .priority = options.priority,
                        .compression = options.compression.value_or(options_.compression),
                        .metadata = versions_of(options.metadata)};
    if (options.expiry) {
        admission.deadline = memory_.clock->steady() + capped(*options.expiry);
    }
    return admission;
}

Admission Publisher::prepare(const disk::RecordInfo& record) const {
    Admission admission{.id = record.id,
                        .state = ItemState::stored,
                        .priority = std::min(record.priority, Priority::high),
                        .compression = options_.codec ? record.compression : Compression::none,
                        .metadata = versions_of(record.metadata)};
    if (record.expires_in) {
        admission.deadline = memory_.clock->steady() + capped(*record.expires_in);
    }
    return admission;
}

bool Publisher::make_room(Lock& lock, const Admission& admission, Terms terms) {
    std::uint64_t bytes = id_heap_bytes(admission.id) + heap_bytes(admission.metadata);
    if (admission.state != ItemState::stored && disk_.is_writable()) {
        bytes += WriteQueue::bytes_for(admission.id, heap_bytes(admission.metadata));
    }
    return allocator_.make_room(lock, {.bytes = bytes, .terms = terms, .id = &admission.id});
}

Item& Publisher::dress(Admission& admission, AnyOwned& owned) noexcept {
    Item& item = *HandleAccess::item(owned);
    item.id = admission.id;
    item.metadata = std::move(admission.metadata);
    item.priority = admission.priority;
    item.compression = admission.compression;
    item.expires = admission.deadline.has_value();
    item.deadline = admission.deadline.value_or(std::chrono::milliseconds{});
    item.prefetch_job = admission.prefetch_job;
    item.entry.prefetched = admission.prefetch_job != 0;

    memory_.budget.recharge(item, item.payload_bytes + memory_.residents.overhead_bytes() +
                                      id_heap_bytes(item.id) + heap_bytes(item.metadata));
    return item;
}

AnyRef Publisher::publish(Admission& admission, AnyOwned& owned) {
    Item& item = dress(admission, owned);
    memory_.residents.apply_hits();

    if (admission.state == ItemState::queued) {
        memory_.writes.write(item);
    } else if (admission.state == ItemState::cached && disk_.is_writable()) {
        // A memory-only item that this replaces has seen to the record already.
        const Item* const replaced = memory_.residents.index().find(item.id);
        if (replaced == nullptr || replaced->state != ItemState::cached) {
            memory_.writes.erase(item.id);
        }
    }

    item.pins.store(1, std::memory_order_relaxed);
    memory_.flights.overtake(item.id);
    memory_.residents.admit(item, admission.state);
    memory_.written.notify_all();
    return pin_first(item, owned);
}

AnyRef Publisher::detach(Admission& admission, AnyOwned& owned) {
    Item& item = dress(admission, owned);
    memory_.budget.move(item, ItemState::retired);
    item.pins.store(Item::watched | 1U, std::memory_order_relaxed);
    return pin_first(item, owned);
}

AnyRef Publisher::add(const CacheId& id, AnyOwned& owned, const ItemOptions& options, bool persistent) {
    disk_.require_writable(persistent ? Persistence::permanent : id.persistence());
    const Item* const item = HandleAccess::item(owned);
    if (persistent && item != nullptr && !item->type->abilities.persistence) {
        throw Error{ErrorCode::unsupported, "cannot add " + to_string(id) + " as persistent: the handler \"" +
                                                item->type->name + "\" does not support persistence"};
    }
    Admission admission = prepare(id, owned, options, persistent);

    Lock lock{memory_};
    make_room(lock, admission);
    return publish(admission, owned);
}

AnyRef Publisher::replace(const AnyRef& original, AnyOwned& copy) {
    const Item& old = *HandleAccess::item(original);
    disk_.require_writable(old.id.persistence());
    Admission admission = prepare(old.id, copy, {.metadata = std::string{original.metadata()}}, true);

    Lock lock{memory_};
    make_room(lock, admission);

    // The pin keeps the original from eviction, and both of these addresses from reuse.
    if (memory_.residents.find(old.id) != &old ||
        old.current_metadata() != HandleAccess::metadata(original)) {
        throw Error{ErrorCode::version_conflict, to_string(old.id) + " has changed since the edit began"};
    }

    admission.state = old.state == ItemState::cached ? ItemState::cached : admission.state;
    admission.priority = old.priority;
    admission.compression = old.compression;
    admission.deadline = old.expires ? std::optional{old.deadline} : std::nullopt;
    return publish(admission, copy);
}

void Publisher::commit(const CacheId& id, disk::RecordWriter& record, const Flight* condition) {
    Commit commit{id, record};
    Lock lock{memory_};
    allocator_.make_room(lock, {.bytes = WriteQueue::bytes_for(id, 0)});
    if (condition != nullptr && condition->overtaken) {
        return;
    }

    const Waits::Edge edge{*memory_.waits, memory_.writer_thread, commit.done, "the cache's writer"};
    memory_.writes.commit(commit);
    memory_.flights.overtake(id);
    if (Item* const replaced = memory_.residents.index().find(id)) {
        memory_.residents.retire(*replaced);
    }

    memory_.written.notify_all();
    while (!commit.done) {
        lock.wait(memory_.written);
    }
    if (commit.error) {
        throw Error{*commit.error};
    }
}

bool Publisher::is_on_disk(const CacheId& id) {
    {
        Lock lock{memory_};
        memory_.require_open();
        if (!disk_.exists() || memory_.residents.find(id) != nullptr || memory_.writes.outdates(id)) {
            return memory_.writes.is_committing(id);
        }
    }

    const DiskAccess::Lease store{disk_};
    try {
        return store->open(id) != nullptr;
    } catch (const Error&) {
        return false;  // The removal is queued all the same, and `flush` reports a disk that stays broken.
    }
}

void Publisher::make_room_to_erase(Lock& lock, std::size_t bytes) {
    // Above a limit that was lowered, removing items may be the only way back under it.
    if (memory_.budget.shortfall(0) == 0) {
        allocator_.make_room(lock, {.bytes = bytes});
    }
}

bool Publisher::remove(const CacheId& id) {
    disk_.require_writable(id.persistence());
    bool existed = is_on_disk(id);

    Lock lock{memory_};
    memory_.require_open();
    Item* item = memory_.residents.find(id);
    existed = existed || item != nullptr;

    if (disk_.is_writable() && (item == nullptr || item->state != ItemState::cached)) {
        // An unwritten item's change becomes the erasure, so that removing it never waits for the disk.
        if (item == nullptr || item->change == nullptr) {
            make_room_to_erase(lock, WriteQueue::bytes_for(id, 0));
            item = memory_.residents.find(id);
        }
        memory_.writes.erase(id);
    }

    memory_.flights.overtake(id);
    if (item != nullptr) {
        memory_.residents.retire(*item);
    }
    memory_.written.notify_all();
    memory_.counts.removed += existed ? 1U : 0U;
    return existed;
}

void Publisher::remove_group(std::string_view group) {
    disk_.require_writable();

    Lock lock{memory_};
    memory_.require_open();
    if (disk_.exists()) {
        make_room_to_erase(lock, WriteQueue::bytes_for_group(group));
        memory_.writes.erase_group(group);
    }

    memory_.flights.overtake_group(group);
    memory_.residents.index().for_each_in_group(group, [this](Item& item) {
        if (item.is_unwritten()) {
            memory_.writes.erase(item.id);
        }
        memory_.counts.removed += item.state != ItemState::stored ? 1U : 0U;  // The disk counts records.
        memory_.residents.retire(item);
    });
    memory_.written.notify_all();
}

void Publisher::drop_unwritten_temporaries() {
    const Lock lock{memory_};
    memory_.residents.index().for_each([this](Item& item) {
        if (item.is_unwritten() && item.id.persistence() == Persistence::temporary) {
            memory_.writes.erase(item.id);
            memory_.residents.retire(item);
        }
    });
}

}  // namespace datacache::detail
