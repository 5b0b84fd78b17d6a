#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string_view>

#include <datacache/memory_listener.hpp>

#include "memcache/internal/single_flight.hpp"
#include "memcache/src/disk/shared/change_journal.hpp"
#include "memcache/src/eviction/eviction_order.hpp"
#include "memcache/src/inside_cache.hpp"
#include "memcache/src/pool/pool.hpp"
#include "memcache/src/table/change.hpp"
#include "memcache/src/table/group_use.hpp"
#include "memcache/src/table/slot_index.hpp"

namespace datacache::detail {

/// A disk read or a load under way, which other threads join rather than repeat.
/// Its result is a pin, so the last pointer to it must be dropped under no lock.
struct PendingRead : Slot, SharedWork<AnyRef>, std::enable_shared_from_this<PendingRead> {
    PendingRead(const CacheId& read_id, bool loads) noexcept : Slot{Kind::read, read_id}, is_load{loads} {}

    const bool is_load;

    /// False once it has ended, or a change to the id has overtaken it. Its result cannot then enter the
    /// cache.
    std::atomic<bool> is_current{true};

    /// It ended before its loader was called, so those who waited must look again.
    bool gave_way = false;
};

/// All that an Owned is given as it becomes an item. It is prepared under no lock.
struct Admission {
    CacheId id;
    ItemState state = ItemState::cached;  ///< Or `queued`, or `stored`.
    Priority priority = Priority::normal;
    Compression compression = Compression::none;
    std::optional<std::chrono::milliseconds> deadline{};
    std::unique_ptr<Metadata> metadata{};
    std::uint32_t prefetch_job = 0;

    PendingRead* read = nullptr;       ///< The read or load that made the item.
    const AnyRef* original = nullptr;  ///< The item that it is an edited copy of.
};

/// Where an id's value is, at one moment.
struct Location {
    bool is_resident = false;
    bool ask_disk = false;
    std::shared_ptr<Commit> commit{};  ///< Until it ends, neither memory nor the disk can answer.
    std::shared_ptr<PendingRead> read{};
    bool is_own_read = false;  ///< This call began `read`, and the caller must end it.
};

struct EvictionRequest {
    std::uint64_t bytes = 0;
    bool all_or_nothing = false;
    bool keeps_buffers = false;  ///< The victims go to the pool, and not back to the system.
    Skip skip = Skip::nothing;
    std::uint32_t prefetch_job = 0;  ///< What this job has named, and nobody has used, is not evicted.
};

struct EvictionResult {
    enum class Next : std::uint8_t { go_on, await_writes, await_pins };

    Next next = Next::go_on;
    std::uint64_t evicted_bytes = 0;
    std::uint64_t missing_bytes = 0;  ///< If it was all or nothing, what pins and the like keep it short by.
};

[[nodiscard]] ItemInfo info_of(const disk::RecordInfo& record, ItemState state);

/// What becomes of a chosen victim while a request waits for pins to drop.
enum class VictimRule : std::uint8_t { normal, stays_chosen, leaves_when_unpinned };

/// One slot for each id that memory knows of, with the order of eviction and the schedule of expiry.
/// Thread-safe. slot_changes.cpp has every transition of a slot.
///
/// The lock order: this lock; then the write queue's, the pool's, the index's lanes or the disk's; then the
/// waiter queue's, a Workers', a Completion's or that of the Waits. Work under it comes in short steps, and
/// none of the user's code runs there but the eviction policy and the clock.
class Table {
public:
    using Visit = std::function<void(const CacheId& id, bool exists)>;

    /// `guard` is woken to call `expire`.
    Table(const Options& options, Budget& budget, Pool& pool, WriteQueue& writes, Workers& guard);

    /// Call it once, before any other function. A cache with no disk need not. `journal` is null unless the
    /// directory is shared.
    void attach(disk::Store& store, bool is_writable, disk::ChangeJournal* journal = nullptr) noexcept;

    // Finding

    /// Pins the resident item, and counts as using it. It takes no lock that another thread holds for long.
    [[nodiscard, gnu::always_inline]] AnyRef hit(const CacheId& id) noexcept {
        follow_others();
        SlotIndex::Backlog backlog = SlotIndex::Backlog::small;
        AnyRef found = index_.hit(id, backlog);
        if (backlog != SlotIndex::Backlog::small) [[unlikely]] {
            reduce_backlog(backlog);
        }
        return found;
    }

    /// `info`, if given, is set for a resident item. This and most others throw Error (closed).
    [[nodiscard]] Location locate(const CacheId& id, std::optional<ItemInfo>* info = nullptr);

    /// Visits every id of a group, or of all groups, that is resident or has a change pending, and until the
    /// result is dropped each one whose record begins to be replaced. `visit` runs under the lock, on any
    /// thread, and may see an id twice.
    [[nodiscard]] Registration list(std::optional<std::string_view> group, Visit visit);

    /// Visits the resident items of a group, or of all groups, under the lock and on any thread.
    void for_each_item(std::optional<std::string_view> group, const std::function<void(const Item&)>& visit);

    // Reads and loads

    /// As `locate`. If nothing else is under way, it also begins a read or, if the disk cannot have the item
    /// and `may_load`, a load. A `prefetch_job` has a resident item spared from eviction.
    [[nodiscard]] Location begin_read(const CacheId& id, bool may_load, std::uint32_t prefetch_job = 0);

    /// Puts a load in the place of a read that found nothing. Null if the read has been overtaken.
    [[nodiscard]] std::shared_ptr<PendingRead> begin_load(PendingRead& read);
    void end_read(PendingRead& read) noexcept;

    // Changes. `charge` pays for their bookkeeping.

    /// Makes `owned` the id's value. If the admission's read was overtaken, the result is only a Ref. It is
    /// empty, with nothing changed, if `max_items` is in the way. Throws Error (version_conflict).
    [[nodiscard]] AnyRef publish(Admission& admission, AnyOwned& owned, Charge& charge);
    [[nodiscard]] std::size_t bytes_to_publish(const Admission& admission) const noexcept;

    /// Returns whether the item is resident. If so, it takes `metadata`.
    bool amend(const CacheId& id, std::unique_ptr<Metadata>& metadata, std::optional<Priority> priority,
               Charge& charge);

    /// Returns whether there was such an item; or nothing, with nothing changed, if `charge` is too small.
    [[nodiscard]] std::optional<bool> remove(const CacheId& id, bool is_on_disk, Charge& charge);
    void remove_group(std::string_view group, Charge& charge);
    void release_group(std::string_view group);

    /// Queues `commit`, unless `condition` has been overtaken. Returns what to wait for: null if it was not
    /// queued for that reason, and another commit if that has to end first.
    [[nodiscard]] std::shared_ptr<Commit> queue_commit(const CacheId& id, std::shared_ptr<Commit> commit,
                                                       const PendingRead* condition, Charge& charge);

    /// Drops what has expired, and returns how soon the next item does.
    Delay expire();

    // Sharing

    /// Drops what other caches have replaced or removed. Each function that looks an id up does this first.
    [[gnu::always_inline]] void follow_others() noexcept {
        if (has_unread_changes()) [[unlikely]] {
            read_journal();
        }
    }

    /// Gives the claim to the id's pending change, if it has one, and has that written soon.
    void keep_until_written(const CacheId& id, Registration Claims::* kind, Registration claim);

    // Eviction

    /// Does one step.
    [[nodiscard]] EvictionResult evict(const EvictionRequest& request);
    void evict_group(std::string_view group);
    void set_victim_rule(VictimRule rule) noexcept;

    /// Under critical pressure a chosen victim leaves as soon as it can.
    void set_pressure(Pressure level) noexcept { pressure_ = level; }
    [[nodiscard]] Pressure pressure() const noexcept { return pressure_; }

    /// Whether `max_items` keeps this id from becoming resident.
    [[nodiscard]] bool is_full_for(const CacheId& id);

    /// Returns whether the writer has yet to finish with the item. See internal/lending.hpp.
    [[nodiscard]] bool mark_lent(Item& item) noexcept;

    /// Drops the last pin of a watched item.
    void unpin(Item& item) noexcept;

    /// Tells the policy, the write queue and the disk of the hits since the last call.
    void apply_hits() noexcept;

    // The writer's side

    [[nodiscard]] Batch begin_batch();
    void finish_batch(const Batch& batch) noexcept;

    // Closing, in this order

    /// Turns the pending writes of the items that `is_dropped` picks into erasures.
    void drop_unwritten(const std::function<bool(const Item& item, bool only_amends)>& is_dropped);
    void refuse_calls() noexcept;

    /// Forgets every item and change, once the writer has stopped.
    void clear() noexcept;

    void require_open() const;
    [[nodiscard]] bool is_closed() const noexcept { return closing_.stop_requested(); }
    [[nodiscard]] std::stop_token closing() const noexcept { return closing_.get_token(); }

    // Figures

    /// What the budget is charged for an item, besides its payload, id and metadata.
    [[nodiscard]] std::size_t overhead_bytes() const noexcept;
    void count(std::uint64_t Stats::* counter, std::uint64_t Stats::* another = nullptr) noexcept;
    [[nodiscard]] Stats stats();

    /// How many hits were the first use of an item that a prefetch had read.
    [[nodiscard]] std::uint64_t prefetched_hits() noexcept;

private:
    /// A hold of the lock. The items that left the table during it go to the pool once it is released.
    class Hold {
    public:
        explicit Hold(Table& table) noexcept : table_{table} { acquire(); }
        ~Hold() { release(); }

        Hold(const Hold&) = delete;
        Hold& operator=(const Hold&) = delete;

        /// Counts one step of a long job, and now and then releases the lock for other threads.
        void step() noexcept;

        ItemChain unused;
        bool keeps_buffers = true;

    private:
        void acquire() noexcept;
        void release() noexcept;

        Table& table_;
        std::optional<InsideCache> inside_;
        std::size_t steps_ = 0;
    };

    /// A slot, taken apart to be changed. `store` puts it together again.
    struct Contents {
        Slot* slot = nullptr;
        Item* item = nullptr;
        Change* change = nullptr;
        PendingRead* read = nullptr;
    };

    /// It runs under the lock, and not always on the walk's own thread, so it is given the hold to use.
    using VisitSlot = std::function<void(Hold& current, Contents& contents)>;

    /// A pass through the slots of a group, or of all groups, that releases the lock between its steps.
    struct Walk {
        std::optional<std::string_view> group;
        VisitSlot visit;
        SlotList* list = nullptr;
        Slot cursor{Slot::Kind::cursor};
        std::optional<Failure> failure{};
        ListHook hook{};
    };

    struct Listing {
        std::optional<std::string_view> group;
        Visit visit;
        ListHook hook{};
    };

    // slot_changes.cpp
    [[nodiscard]] static Contents contents_of(Slot* slot) noexcept;
    [[nodiscard]] Contents find(const CacheId& id) const noexcept { return contents_of(index_.find(id)); }
    [[nodiscard]] Contents find_unexpired(Hold& hold, const CacheId& id);
    void store(Hold& hold, Contents& contents) noexcept;
    void queue(Contents& contents, const CacheId& id, Action action, Charge& charge);
    [[nodiscard]] bool may_have_record(const Contents& contents, const CacheId& id) const noexcept;
    void turn_into_erasure(Contents& contents) noexcept;
    void give_up_write(Contents& contents) noexcept;
    void forget_change(Hold& hold, Contents& contents) noexcept;
    static void overtake_read(Contents& contents) noexcept;
    static void overtake_commit(Contents& contents) noexcept;
    void attach_id(Item& item, Admission& admission, Charge& charge) noexcept;
    void expire(Hold& hold, Contents& contents) noexcept;
    bool evict(Hold& hold, Item& victim) noexcept;
    void outdate(Hold& hold, Contents& contents) noexcept;
    void finish_entry(Hold& hold, const Batch::Entry& entry) noexcept;

    // following.cpp
    void read_journal() noexcept;
    void read_journal(Hold& hold) noexcept;
    void outdate_groups(Hold& hold, const disk::ChangeJournal::Entry& entry) noexcept;

    [[nodiscard]] bool has_unread_changes() const noexcept {
        return journal_ != nullptr && journal_->has_unread();
    }

    /// Whether other caches can change the id's record.
    [[nodiscard]] bool is_shared(const CacheId& id) const noexcept {
        return journal_ != nullptr && id.persistence() != Persistence::temporary;
    }

    // table.cpp
    void admit(Item& item, ItemState state) noexcept;
    void retire(Hold& hold, Item& item) noexcept;
    void settle(Hold& hold, Item& item) noexcept;
    void set_state(Item& item, ItemState state) noexcept;
    void resize(Item& item, std::size_t bytes, Charge& charge) noexcept;
    void drop_old_metadata(Item& item) noexcept;
    void drain_hits() noexcept;
    void reduce_backlog(SlotIndex::Backlog backlog) noexcept;
    void walk(Hold& hold, std::optional<std::string_view> group, VisitSlot visit);
    void walk_lists(Hold& hold, std::span<SlotList> lists, std::optional<std::string_view> group,
                    VisitSlot visit);
    bool advance(Hold& hold, Walk& walk) noexcept;
    void help_walks(Hold& hold, const CacheId& id) noexcept;
    void begin_entry(Batch::Entry& entry) noexcept;
    [[nodiscard]] Location location_of(const Contents& contents, const CacheId& id) const;
    [[nodiscard]] bool has_expired(const Item& item) const noexcept;
    [[nodiscard]] std::uint64_t* account_of(ItemState state) noexcept;

    const Clock& clock_;
    const std::uint64_t max_items_;
    Budget& budget_;
    Pool& pool_;
    WriteQueue& writes_;
    Workers& guard_;
    disk::ChangeJournal* journal_ = nullptr;
    bool has_disk_ = false;
    bool is_writable_ = false;
    std::stop_source closing_;
    std::atomic<Pressure> pressure_{Pressure::none};

    SlotIndex index_;
    StepMutex mutex_;
    EvictionOrder order_;
    Deadlines expiring_items_;
    GroupUse group_use_;
    List<Walk, &Walk::hook> walks_;
    List<Listing, &Listing::hook> listings_;
    std::uint64_t prefetched_hits_ = 0;
    VictimRule victim_rule_ = VictimRule::normal;
    std::uint64_t outdated_bytes_ = 0;  ///< Of retired items that the running batch holds.
    Stats counts_;                      ///< With the bytes of its items and changes, and `items`.
};

}  // namespace datacache::detail
