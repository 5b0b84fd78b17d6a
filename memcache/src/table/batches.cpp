// Handing the table's changes to the writer, and taking their outcomes back.

#include <algorithm>
#include <utility>

#include "memcache/src/handles/types.hpp"
#include "memcache/src/table/table.hpp"

namespace datacache::detail {
namespace {

constexpr std::ptrdiff_t entries_fetched_ahead = 4;
constexpr std::size_t max_batch_changes = 8192;

template <class Object>
void fetch_all_of(const Object* object) noexcept {
    for (std::size_t offset = 0; object != nullptr && offset < sizeof(Object); offset += 64) {
        __builtin_prefetch(reinterpret_cast<const std::byte*>(object) + offset, 1);
    }
}

/// A batch is larger than the processor's caches, so finishing it would wait for one miss after another.
void fetch_ahead(const Batch::Entry& entry) noexcept {
    fetch_all_of(entry.change);
    fetch_all_of(entry.item);
}

}  // namespace

void describe(const Item& item, const Clock& clock, disk::RecordInfo& info) {
    info.type = item.type->name;
    info.type_version = item.type->version;
    info.payload_bytes = item.array_bytes;
    info.memory_bytes = item.type->element ? 0 : item.payload_bytes;
    info.priority = item.priority;
    info.compression = item.compression;
    if (item.expires) {
        info.expires_in = std::max(item.deadline - clock.steady(), std::chrono::milliseconds{0});
    }
    if (const std::string* const metadata = item.current_metadata()) {
        info.metadata = *metadata;
    }
}

Batch Table::begin_batch() {
    follow_others();
    apply_hits();
    Batch batch;
    batch.entries.reserve(std::min(writes_.size(), max_batch_changes));
    batch.groups = writes_.begin_batch(batch.entries.capacity());

    Hold hold{*this};
    while (QueueEntry* const taken = writes_.take()) {
        batch.entries.push_back({.change = static_cast<Change*>(taken)});
        begin_entry(batch.entries.back());
        hold.step();
    }
    return batch;
}

void Table::begin_entry(Batch::Entry& entry) noexcept {
    Change& change = *entry.change;
    entry.info.id = change.id;
    entry.commit = change.commit;
    entry.only_amends = change.only_amends;
    entry.claims = std::move(change.claims);
    entry.action = entry.commit ? Action::commit : std::exchange(change.action, Action::none);
    if (entry.commit) {
        entry.commit->is_running = true;
    }

    try {
        if (entry.action == Action::write) {
            entry.item = change.item;
            entry.item->held_by_writer = true;
            set_state(*entry.item, ItemState::writing);
            describe(*entry.item, clock_, entry.info);
        }

        // A listing of the disk may miss a record that is being replaced, be it by an item in memory only.
        for (const Listing& listing : listings_) {
            if ((!listing.group || listing.group == change.id.group()) &&
                (entry.commit || find(change.id).item != nullptr)) {
                listing.visit(change.id, true);
            }
        }
    } catch (...) {
        entry.error = current_error(ErrorCode::out_of_memory);
    }
}

void Table::finish_batch(const Batch& batch) noexcept {
    {
        Hold hold{*this};
        for (const GroupErasure& erasure : batch.groups) {
            counts_.removed += erasure.erased_records;
            counts_.write_errors += erasure.error ? 1U : 0U;
            writes_.finish(erasure);
        }
        for (const Batch::Entry& entry : batch.entries) {
            if (batch.entries.data() + batch.entries.size() - &entry > entries_fetched_ahead) {
                fetch_ahead((&entry)[entries_fetched_ahead]);
            }
            counts_.write_errors += entry.error ? 1U : 0U;
            counts_.writes += !entry.error && (entry.action == Action::write || entry.commit) ? 1U : 0U;
            finish_entry(hold, entry);
            hold.step();
        }
        group_use_.after_batch(writes_.size() > 0);
    }

    // These come last, so that whoever they wake finds the batch's memory free.
    for (const Batch::Entry& entry : batch.entries) {
        if (entry.commit) {
            entry.commit->error = entry.error;
            entry.commit->done.complete();
        }
    }
    writes_.end_batch();
}

}  // namespace datacache::detail
