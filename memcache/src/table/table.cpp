// The table's bookkeeping around the slots: its lock, the states of items, and its figures.

#include "memcache/src/table/table.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/handles/types.hpp"

namespace datacache::detail {
namespace {

/// How many slots a long job deals with in one hold of the lock.
constexpr std::size_t steps_between_releases = 512;

EvictionPolicyFactory policy_factory(const Options& options) {
    if (options.eviction_policy) {
        return options.eviction_policy;
    }
    return [eviction = options.eviction] { return make_eviction_policy(eviction); };
}

bool are_hits_cheap(const Options& options) noexcept {
    return !options.eviction_policy && options.eviction != Eviction::lfu &&
           options.eviction != Eviction::adaptive;
}

}  // namespace

void Table::Hold::acquire() noexcept {
    table_.mutex_.lock();
    inside_.emplace();
}

void Table::Hold::release() noexcept {
    inside_.reset();

    // After the last pin of a closed cache, only the unused items keep the table and the pool alive.
    Pool& pool = table_.pool_;
    table_.mutex_.unlock();
    if (!unused.empty()) {
        pool.put_all(unused, keeps_buffers);
    }
}

void Table::Hold::step() noexcept {
    if (++steps_ % steps_between_releases == 0) {
        release();
        table_.mutex_.let_others_in();
        acquire();
    }
}

Table::Table(const Options& options, Budget& budget, Pool& pool, WriteQueue& writes, Workers& guard)
    : clock_{*options.clock},
      max_items_{options.max_items},
      budget_{budget},
      pool_{pool},
      writes_{writes},
      guard_{guard},
      index_{clock_, are_hits_cheap(options)},
      order_{policy_factory(options)} {}

void Table::attach(disk::Store& store, bool is_writable, disk::ChangeJournal* journal) noexcept {
    journal_ = journal;
    has_disk_ = true;
    is_writable_ = is_writable;
    group_use_.set_store(is_writable || journal != nullptr ? &store : nullptr);
}

void Table::refuse_calls() noexcept {
    const Hold hold{*this};  // A change that has found the table open is queued by the time this returns.
    closing_.request_stop();
    budget_.notify();
}

void Table::require_open() const {
    if (is_closed()) {
        throw closed_error();
    }
}

// Finding

bool Table::has_expired(const Item& item) const noexcept {
    return item.expires && item.deadline <= clock_.steady();
}

Location Table::location_of(const Contents& contents, const CacheId& id) const {
    if (contents.item != nullptr) {
        return {.is_resident = true};
    }
    const bool is_changing =
        contents.change != nullptr && (!contents.change->is_cancelled || contents.change->commit);
    return {.ask_disk = has_disk_ && !is_changing && !writes_.is_erasing(id.group()),
            .commit = contents.change != nullptr ? contents.change->commit : nullptr,
            .read = contents.read != nullptr ? contents.read->shared_from_this() : nullptr};
}

Location Table::locate(const CacheId& id, std::optional<ItemInfo>* info) {
    Hold hold{*this};
    const Contents contents = find_unexpired(hold, id);
    if (const Item* const item = contents.item; item != nullptr && info != nullptr) {
        disk::RecordInfo record;
        describe(*item, clock_, record);
        *info = info_of(record, item->state);
    }
    return location_of(contents, id);
}

ItemInfo info_of(const disk::RecordInfo& record, ItemState state) {
    return {.type = record.type,
            .size_bytes = parse_array_type(record.type) ? record.payload_bytes : record.memory_bytes,
            .state = state,
            .priority = record.priority,
            .expires_in = record.expires_in,
            .metadata = record.metadata};
}

/// A cursor in the list keeps the place between steps. A slot whose indexed part changes goes to the end of
/// its list, so none is missed. The last step of a walk through one group ends with the lock held.
// The states of items

std::uint64_t* Table::account_of(ItemState state) noexcept {
    switch (state) {
        case ItemState::cached:
        case ItemState::stored:
            return &counts_.cached_bytes;
        case ItemState::queued:
        case ItemState::writing:
            return &counts_.queued_bytes;
        case ItemState::retired:
            return &counts_.retired_bytes;
        default:
            return nullptr;
    }
}

void Table::set_state(Item& item, ItemState state) noexcept {
    if (item.state == state) {
        return;
    }
    if (std::uint64_t* const before = account_of(item.state)) {
        *before -= item.entry.bytes;
    }
    item.become(state);
    *account_of(state) += item.entry.bytes;
}

void Table::resize(Item& item, std::size_t bytes, Charge& charge) noexcept {
    std::uint64_t& account = *account_of(item.state);
    account = account - item.entry.bytes + bytes;
    charge.spend(bytes, item.entry.bytes);
    order_.resize(item, bytes);
}

void Table::admit(Item& item, ItemState state) noexcept {
    set_state(item, state);
    ++counts_.items;
    if (item.expires && expiring_items_.insert(item) == expiring_items_.begin()) {
        guard_.wake();
    }
    order_.add(item);
    group_use_.touch(item.id);
    budget_.waiters().notify();  // They must watch its pin.
}

/// The item is out of the index, and no hit can still see it.
void Table::retire(Hold& hold, Item& item) noexcept {
    if ((item.pins.load(std::memory_order_relaxed) & Item::evicted) != 0) {
        item.pins.store(0, std::memory_order_relaxed);  // Hits that found it evicted have left their counts.
    }
    drain_hits();
    order_.remove(item);
    if (item.expires) {
        expiring_items_.erase(expiring_items_.iterator_to(item));
    }

    --counts_.items;
    outdated_bytes_ += item.held_by_writer ? item.entry.bytes : 0;
    item.write_failed = false;
    set_state(item, ItemState::retired);
    settle(hold, item);
}

/// Acts on a change to the item's pins or state.
void Table::settle(Hold& hold, Item& item) noexcept {
    if (item.state == ItemState::retired) {
        if (!item.watch_pins() && !item.held_by_writer) {
            counts_.retired_bytes -= item.entry.bytes;
            pool_.send(item, hold.unused);
        }
    } else {
        drop_old_metadata(item);
        order_.reconsider(item);
        const bool is_free = item.standing == Standing::ready || item.standing == Standing::spared;
        if (is_free && (item.is_dismissed || victim_rule_ == VictimRule::leaves_when_unpinned ||
                        pressure_ == Pressure::critical)) {
            hold.keeps_buffers = hold.keeps_buffers && !item.is_dismissed;
            evict(hold, item);
        }
    }
    budget_.notify();
}

bool Table::mark_lent(Item& item) noexcept {
    const Hold hold{*this};
    item.lent = Item::lent_as_stored;
    return item.is_unwritten() || item.held_by_writer;
}

void Table::unpin(Item& item) noexcept {
    Hold hold{*this};
    if ((item.pins.fetch_sub(1, std::memory_order_acq_rel) & ~Item::watched) == 1) {
        item.pins.fetch_and(~Item::watched, std::memory_order_relaxed);
        settle(hold, item);
    }
}

void Table::drop_old_metadata(Item& item) noexcept {
    Metadata* const newest = item.metadata;
    if (newest == nullptr || newest->older == nullptr) {
        return;
    }

    // A hit from here on sees the newest version only, so with no pin nobody can be looking at the others.
    index_.await_hits();
    if (!item.watch_pins()) {
        Charge none{budget_};
        resize(item, item.entry.bytes - Metadata::destroy(std::exchange(newest->older, nullptr)), none);
    }
}

Delay Table::expire() {
    Hold hold{*this};
    const std::chrono::milliseconds now = clock_.steady();
    for (; !expiring_items_.empty(); hold.step()) {
        Contents contents = contents_of(&*expiring_items_.begin());
        if (contents.item->deadline > now) {
            return contents.item->deadline - now;
        }
        expire(hold, contents);
    }
    return std::nullopt;
}

// Figures

std::size_t Table::overhead_bytes() const noexcept {
    // For the header and a small buffer each: what aligns it, and the allocator's own word, rounded up.
    constexpr std::size_t slack_bytes = 2 * MemorySource::small_alignment;
    return sizeof(Item) + slack_bytes + SlotIndex::bytes_per_slot + order_.bytes_per_item();
}

void Table::count(std::uint64_t Stats::* counter, std::uint64_t Stats::* another) noexcept {
    const Hold hold{*this};
    ++(counts_.*counter);
    if (another != nullptr) {
        ++(counts_.*another);
    }
}

std::uint64_t Table::prefetched_hits() noexcept {
    const Hold hold{*this};
    drain_hits();
    return prefetched_hits_;
}

Stats Table::stats() {
    const Hold hold{*this};
    Stats stats = counts_;
    stats.memory_hits = index_.hit_count();
    stats.queued_items = writes_.size();
    stats.pressure = pressure_;
    pool_.add_stats(stats);
    budget_.add_stats(stats);
    return stats;
}

}  // namespace datacache::detail
