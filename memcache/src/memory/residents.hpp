#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <datacache/options.hpp>
#include <datacache/stats.hpp>

#include "memcache/src/memory/eviction_order.hpp"
#include "memcache/src/memory/group_use.hpp"
#include "memcache/src/memory/item_index.hpp"
#include "memcache/src/memory/pool.hpp"
#include "memcache/src/memory/write_queue.hpp"

namespace datacache::detail {

/// The items that are in memory under an id. Keeps the index, the eviction order, the expiry schedule and
/// the write queue in step as each comes and goes. All but `hit` is used under the cache's lock.
class Residents {
public:
    Residents(const Options& options, Budget& budget, Pool& pool, WriteQueue& writes, GroupUse& group_use,
              Signal& work, Stats& counts);

    [[nodiscard, gnu::always_inline]] AnyRef hit(const CacheId& id) noexcept { return index_.hit(id); }

    /// Neither pins the item nor counts as using it. An expired item is dropped here.
    [[nodiscard]] Item* find(const CacheId& id);

    /// Makes an item resident as `cached`, `queued` or `stored`, in place of any other under its id.
    /// The caller has queued any change that the disk needs.
    void admit(Item& item, ItemState state);

    /// The item leaves memory once it is unpinned.
    void retire(Item& item);

    /// The next item to evict, or null. If it is unwritten, it cannot go yet.
    [[nodiscard]] Item* next_victim(Skip skip) noexcept;

    /// Moves a written victim to the pool, unless a hit has just pinned it.
    bool evict(Item& victim);

    /// Marks all that is resident now to go as soon as it can; `evict_condemned` takes what can.
    void condemn_all() noexcept;
    void evict_condemned();

    /// Drops the last pin of a watched item.
    void unpin(Item& item);

    void set_metadata(Item& item, MetadataVersions& metadata);
    void set_priority(Item& item, Priority priority);

    /// Drops what has expired, and returns how soon the next item does.
    Delay expire();

    /// Tells the policy, the write queue and the disk of the hits since the last call.
    void apply_hits() noexcept;

    [[nodiscard]] Batch take_batch();
    void finish_batch(const Batch& batch);

    /// The bytes of items that eviction cannot free for now. The end of each pin will be noticed.
    [[nodiscard]] std::uint64_t held_bytes();

    /// What the budget is charged for an item, besides its payload, id and metadata.
    [[nodiscard]] std::size_t overhead_bytes() const noexcept;

    [[nodiscard]] ItemIndex& index() noexcept { return index_; }

private:
    void leave(Item& item);
    void settle(Item& item);
    void expire(Item& item);
    void rewrite(Item& item);
    void drop_old_metadata(Item& item) noexcept;
    void describe(const Item& item, disk::RecordInfo& info) const;

    const Clock& clock_;
    Budget& budget_;
    Pool& pool_;
    WriteQueue& writes_;
    GroupUse& group_use_;
    Signal& work_;
    Stats& counts_;

    ItemIndex index_;
    EvictionOrder order_;
    Deadlines expiring_;
};

}  // namespace datacache::detail
