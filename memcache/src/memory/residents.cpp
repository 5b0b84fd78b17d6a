#include "memcache/src/memory/residents.hpp"

#include <algorithm>
#include <iterator>

#include "memcache/src/memory/types.hpp"

namespace datacache::detail {
namespace {

EvictionPolicyFactory policy_factory(const Options& options) {
    if (options.eviction_policy) {
        return options.eviction_policy;
    }
    return [eviction = options.eviction] { return make_eviction_policy(eviction); };
}

}  // namespace

Residents::Residents(const Options& options, Budget& budget, Pool& pool, WriteQueue& writes,
                     GroupUse& group_use, Signal& work, Stats& counts)
    : clock_{*options.clock},
      budget_{budget},
      pool_{pool},
      writes_{writes},
      group_use_{group_use},
      work_{work},
      counts_{counts},
      index_{clock_},
      order_{policy_factory(options)} {}

Item* Residents::find(const CacheId& id) {
    Item* const item = index_.find(id);
    if (item != nullptr && item->expires && item->deadline <= clock_.steady()) {
        expire(*item);
        return nullptr;
    }
    return item;
}

void Residents::admit(Item& item, ItemState state) {
    apply_hits();
    if (Item* const replaced = index_.find(item.id)) {
        retire(*replaced);
    }

    budget_.move(item, state);
    if (item.expires) {
        expiring_.insert(item);
        if (&*expiring_.begin() == &item) {
            work_.raise();
        }
    }
    order_.add(item);
    index_.insert(item);
    group_use_.touch(item.id);
}

void Residents::retire(Item& item) {
    apply_hits();
    index_.erase(item);
    leave(item);
}

void Residents::leave(Item& item) {
    order_.remove(item);
    if (item.hit_listed.load(std::memory_order_relaxed)) {
        apply_hits();  // A lane still points to it.
    }
    if (item.expires) {
        expiring_.erase(expiring_.iterator_to(item));
    }

    item.write_failed = false;
    budget_.move(item, ItemState::retired);
    settle(item);
}

void Residents::settle(Item& item) {
    if (item.state != ItemState::retired) {
        drop_old_metadata(item);
        order_.reconsider(item);
    } else if (!item.watch_pins() && !item.held_by_writer) {
        pool_.put(item);
    }
}

Item* Residents::next_victim(Skip skip) noexcept {
    apply_hits();
    return order_.next_victim(skip);
}

bool Residents::evict(Item& victim) {
    if (!index_.erase_if_unpinned(victim)) {
        order_.reconsider(victim);
        return false;
    }

    ++counts_.evictions;
    leave(victim);
    return true;
}

void Residents::condemn_all() noexcept {
    apply_hits();
    order_.choose_all();
}

void Residents::evict_condemned() {
    apply_hits();
    while (Item* const victim = order_.next_ready()) {
        evict(*victim);
    }
}

void Residents::unpin(Item& item) {
    if ((item.pins.fetch_sub(1, std::memory_order_acq_rel) & ~Item::watched) == 1) {
        item.pins.fetch_and(~Item::watched, std::memory_order_relaxed);
        settle(item);
    }
}

void Residents::set_metadata(Item& item, MetadataVersions& metadata) {
    budget_.recharge(item, item.entry.bytes + heap_bytes(metadata));
    index_.without_hits([&] { item.metadata.splice_after(item.metadata.before_begin(), metadata); });
    drop_old_metadata(item);
    rewrite(item);
}

void Residents::drop_old_metadata(Item& item) noexcept {
    // A hit from here on sees the newest version only, so with no pin nobody can be looking at the others.
    if (item.metadata.empty() || std::next(item.metadata.begin()) == item.metadata.end() ||
        item.watch_pins()) {
        return;
    }

    MetadataVersions old;
    old.splice_after(old.before_begin(), item.metadata, item.metadata.begin(), item.metadata.end());
    budget_.recharge(item, item.entry.bytes - heap_bytes(old));
}

void Residents::set_priority(Item& item, Priority priority) {
    if (item.priority == priority) {
        return;
    }

    apply_hits();
    order_.remove(item);
    item.priority = priority;
    order_.add(item);
    rewrite(item);
}

void Residents::rewrite(Item& item) {
    if (item.state == ItemState::cached) {
        return;
    }

    writes_.write(item);
    if (item.state != ItemState::queued) {
        budget_.move(item, ItemState::queued);
    }

    // A victim that kept its place could be changed again during every write, and never go.
    if (item.standing != Standing::ranked) {
        order_.remove(item);
        order_.add(item);
    }
}

Delay Residents::expire() {
    const std::chrono::milliseconds now = clock_.steady();
    while (!expiring_.empty()) {
        Item& item = *expiring_.begin();
        if (item.deadline > now) {
            return item.deadline - now;
        }
        expire(item);
    }
    return std::nullopt;
}

void Residents::expire(Item& item) {
    // A record carries its own expiry, and the disk counts it. An unwritten item may have an older record.
    if (item.state != ItemState::stored) {
        ++counts_.expired;
    }
    if (item.is_unwritten()) {
        writes_.erase(item.id);
    }
    retire(item);
}

void Residents::apply_hits() noexcept {
    index_.drain_hits([this](Item& item, std::uint32_t count) {
        order_.hit(item, count);
        writes_.postpone(item);
        group_use_.touch(item.id);
    });
}

void Residents::describe(const Item& item, disk::RecordInfo& info) const {
    info.type = item.type->name;
    info.type_version = item.type->version;
    info.payload_bytes = item.array_bytes;
    info.memory_bytes = item.type->element ? 0 : item.payload_bytes;
    info.priority = item.priority;
    info.compression = item.compression;
    if (item.expires) {
        info.expires_in = std::max(item.deadline - clock_.steady(), std::chrono::milliseconds{0});
    }
    if (const std::string* const metadata = item.current_metadata()) {
        info.metadata = *metadata;
    }
}

Batch Residents::take_batch() {
    apply_hits();
    Batch batch = writes_.take_batch();
    for (Batch::Entry& entry : batch.entries) {
        if (entry.item == nullptr) {
            continue;
        }

        budget_.move(*entry.item, ItemState::writing);
        entry.item->held_by_writer = true;
        try {
            describe(*entry.item, entry.info);
        } catch (...) {
            entry.error = current_error(ErrorCode::out_of_memory);
        }
    }
    return batch;
}

void Residents::finish_batch(const Batch& batch) {
    writes_.finish_batch(batch);
    group_use_.after_batch(writes_.size() > 0);

    for (const Batch::GroupErasure& erasure : batch.groups) {
        counts_.removed += erasure.erased_records;
        counts_.write_errors += erasure.error ? 1U : 0U;
    }
    for (const Batch::Entry& entry : batch.entries) {
        counts_.write_errors += entry.error ? 1U : 0U;
        counts_.writes += !entry.error && entry.kind != ChangeKind::erase ? 1U : 0U;
        if (entry.item == nullptr) {
            continue;
        }

        Item& item = *entry.item;
        item.held_by_writer = false;
        if (item.state == ItemState::writing) {
            const ItemState unwritten = entry.hopeless ? ItemState::cached : ItemState::queued;
            budget_.move(item, entry.error ? unwritten : ItemState::stored);
            item.write_failed = item.state == ItemState::queued;
        }
        settle(item);
    }
}

std::uint64_t Residents::held_bytes() {
    std::uint64_t bytes = budget_.bytes(Account::owned) + budget_.bytes(Account::retired);
    index_.for_each([&bytes](Item& item) {
        if (item.watch_pins() || item.is_stranded()) {
            bytes += item.entry.bytes;
        }
    });
    return bytes;
}

std::size_t Residents::overhead_bytes() const noexcept {
    // For the header and a small buffer each: what aligns it, and the allocator's own word, rounded up.
    constexpr std::size_t slack_bytes = 2 * MemorySource::small_alignment;
    return sizeof(Item) + slack_bytes + ItemIndex::bytes_per_item + order_.bytes_per_item();
}

}  // namespace datacache::detail
