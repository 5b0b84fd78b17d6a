// The table's bookkeeping around the slots: the states of items, the order of eviction, walks and batches.

#include "memcache/src/table/table.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/handles/types.hpp"

namespace datacache::detail {
namespace {

/// How many items one step of eviction deals with, and how many slots one hold of a long job.
constexpr std::size_t steps_per_eviction = 128;
constexpr std::size_t steps_between_releases = 512;
constexpr std::size_t steps_per_help = 8;
constexpr std::ptrdiff_t entries_fetched_ahead = 4;
constexpr std::size_t max_batch_changes = 8192;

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
void Table::walk(Hold& hold, std::optional<std::string_view> group, VisitSlot visit) {
    walk_lists(hold, group ? std::span{&index_.list_of(*group), 1} : index_.group_lists(), group,
               std::move(visit));
}

void Table::walk_lists(Hold& hold, std::span<SlotList> lists, std::optional<std::string_view> group,
                       VisitSlot visit) {
    Walk walk{.group = group, .visit = std::move(visit)};
    walks_.push_back(walk);
    for (SlotList& list : lists) {
        walk.list = &list;
        list.push_front(walk.cursor);
        while (advance(hold, walk)) {
            hold.step();
        }
        walk.cursor.group_hook.unlink();
    }
    if (walk.failure) {
        walk.failure->rethrow();
    }
}

/// Visits the next slot. Returns false at the end of the list, or once a visit has thrown.
bool Table::advance(Hold& hold, Walk& walk) noexcept {
    SlotList& list = *walk.list;
    if (walk.failure || &list.back() == &walk.cursor) {
        return false;
    }

    Slot& slot = *std::next(list.iterator_to(walk.cursor));
    walk.cursor.group_hook.unlink();
    list.insert(std::next(list.iterator_to(slot)), walk.cursor);
    try {
        if (slot.kind != Slot::Kind::cursor && (!walk.group || slot.id.group() == *walk.group)) {
            Contents contents = contents_of(&slot);
            walk.visit(hold, contents);
        }
    } catch (...) {
        walk.failure = Failure::current();
    }
    return true;
}

/// A call on an id may lengthen its list. So it first moves each walk of that list on by more than that, or
/// busy threads could keep a walk from ever reaching the end.
void Table::help_walks(Hold& hold, const CacheId& id) noexcept {
    for (Walk& walk : walks_) {
        for (std::size_t step = 0; walk.list == &index_.list_of(id.group()) && step < steps_per_help;
             ++step) {
            advance(hold, walk);
        }
    }
}

Registration Table::list(std::optional<std::string_view> group, Visit visit) {
    const auto listing = std::make_shared<Listing>(Listing{group, std::move(visit)});
    Registration registration{[this, listing] {
        const Hold hold{*this};
        listing->hook.unlink();
    }};

    Hold hold{*this};
    read_journal(hold);
    require_open();
    listings_.push_back(*listing);
    walk(hold, group, [&](Hold& /*current*/, const Contents& contents) {
        if (contents.item != nullptr) {
            listing->visit(contents.item->id, !has_expired(*contents.item));
        } else if (contents.change != nullptr &&
                   (!contents.change->is_cancelled || contents.change->commit)) {
            listing->visit(contents.change->id, contents.change->commit != nullptr);
        }
    });
    return registration;
}

void Table::for_each_item(std::optional<std::string_view> group,
                          const std::function<void(const Item&)>& visit) {
    Hold hold{*this};
    read_journal(hold);
    require_open();
    walk(hold, group, [&](Hold& /*current*/, const Contents& contents) {
        if (contents.item != nullptr && !has_expired(*contents.item)) {
            visit(*contents.item);
        }
    });
}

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

// Hits and eviction

void Table::drain_hits() noexcept {
    index_.drain_hits([this](Item& item, std::uint32_t count) {
        prefetched_hits_ += item.prefetch_job != 0 && item.entry.prefetched ? 1U : 0U;
        order_.hit(item, count);
        if (item.state == ItemState::queued && item.change != nullptr) {
            writes_.postpone(*item.change);
        }
        group_use_.touch(item.id);
    });
}

void Table::apply_hits() noexcept {
    const Hold hold{*this};
    drain_hits();
}

void Table::reduce_backlog(SlotIndex::Backlog backlog) noexcept {
    if (backlog == SlotIndex::Backlog::full) {
        apply_hits();
    } else if (const std::unique_lock lock{mutex_, std::try_to_lock}) {
        const InsideCache inside;
        drain_hits();
    }
}

EvictionResult Table::evict(const EvictionRequest& request) {
    using Next = EvictionResult::Next;
    Hold hold{*this};
    hold.keeps_buffers = request.keeps_buffers;
    drain_hits();

    // This much comes free with no eviction, if the writer is left to work.
    const bool writer_can_help = counts_.index_bytes > 0 && !writes_.failure();
    const std::uint64_t coming_bytes = outdated_bytes_ + (writer_can_help ? counts_.index_bytes : 0);

    // Choosing enough victims before evicting any keeps a request that cannot fit from emptying the cache.
    std::size_t steps = steps_per_eviction;
    for (; request.all_or_nothing && order_.chosen_bytes() + coming_bytes < request.bytes; --steps) {
        if (steps == 0) {
            return {};
        }
        if (!order_.choose_one()) {
            return {.next = Next::await_pins,
                    .missing_bytes = request.bytes - order_.chosen_bytes() - coming_bytes};
        }
    }

    EvictionResult result;
    Item* victim = nullptr;
    for (steps = steps_per_eviction; result.evicted_bytes < request.bytes; --steps) {
        const EvictionOrder::Search search = order_.next_victim(request.skip, steps);
        victim = search.victim;
        if (search.unfinished || steps == 0) {
            return result;
        }
        if (victim == nullptr || victim->is_unwritten() ||
            (victim->prefetch_job == request.prefetch_job && order_.is_expected(*victim))) {
            break;
        }
        const std::size_t bytes = victim->entry.bytes;
        result.evicted_bytes += evict(hold, *victim) ? bytes : 0;
    }

    // A victim that had to be passed over is written soon too, so that the order is kept as well as it can
    // be.
    Item* const unwritten = victim != nullptr && victim->is_unwritten() ? victim : order_.first_unwritten();
    const bool is_short = result.evicted_bytes < request.bytes;
    if (unwritten != nullptr && (is_short || request.skip != Skip::nothing)) {
        writes_.hurry(*unwritten->change);
    }
    if (result.evicted_bytes == 0) {
        result.next =
            unwritten != nullptr || coming_bytes >= request.bytes ? Next::await_writes : Next::await_pins;
    }
    if (result.next == Next::await_writes) {
        writes_.hurry_all();
    }
    return result;
}

void Table::evict_group(std::string_view group) {
    Hold hold{*this};
    require_open();
    walk(hold, group, [this](Hold& current, const Contents& contents) {
        if (contents.item != nullptr) {
            drain_hits();
            order_.dismiss(*contents.item);
            settle(current, *contents.item);
        }
    });
    writes_.hurry_all();
}

void Table::set_victim_rule(VictimRule rule) noexcept {
    const Hold hold{*this};
    victim_rule_ = rule;
    order_.keep_choices(rule != VictimRule::normal);
}

bool Table::is_full_for(const CacheId& id) {
    if (max_items_ == unlimited) {
        return false;
    }
    const Hold hold{*this};
    return counts_.items >= max_items_ && find(id).item == nullptr;
}

void Table::release_group(std::string_view group) {
    const Hold hold{*this};
    require_open();
    drain_hits();
    group_use_.release(group, writes_.size() > 0);
}

// Batches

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
