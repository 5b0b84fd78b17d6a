#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

#include <datacache/eviction.hpp>
#include <datacache/item.hpp>
#include <datacache/item_group.hpp>
#include <datacache/memory_source.hpp>

#include "memcache/src/table/slot.hpp"

namespace datacache::detail {

struct Type;

/// What the allocator adds to a block, as far as the budget needs to know.
inline constexpr std::size_t heap_overhead_bytes = 32;

[[nodiscard]] inline std::size_t id_heap_bytes(const CacheId& id) noexcept {
    return id.heap_bytes() == 0 ? 0 : id.heap_bytes() + sizeof(std::string) + 2 * heap_overhead_bytes;
}

/// One version of an item's metadata. Older versions stay for as long as a Ref may be looking at them.
struct Metadata {
    std::string text;
    Metadata* older = nullptr;

    [[nodiscard]] std::size_t heap_bytes() const noexcept {
        return text.size() + sizeof(Metadata) + 2 * heap_overhead_bytes;
    }

    /// Deletes `newest` and all older versions, and returns the bytes that they were charged.
    static std::size_t destroy(Metadata* newest) noexcept;
};

/// An ItemGroup, and those of its items that are in the pool.
struct Shelf {
    std::unique_ptr<ItemGroup> group;
    std::size_t array_capacity = 0;  ///< 0 for objects.
    bool pooling = true;
    SlotList reusable{};
};

/// Where a resident item stands in the EvictionOrder.
enum class Standing : std::uint8_t {
    outside,    ///< Not resident.
    ranked,     ///< Held by the policy.
    ready,      ///< Chosen as a victim, and free to go.
    unwritten,  ///< Chosen, and free to go once it is written.
    spared,     ///< Chosen, but a prefetch has said that it is about to be used.
    parked,     ///< Chosen, but pinned, or the only copy.
};

/// The fields of an Item that come before its Slot, so that all that a hit reads lies in two cache lines.
struct ItemPrefix {
    Shelf* shelf = nullptr;
    std::size_t payload_bytes = 0;         ///< An array's capacity, or an object's measured size.
    std::chrono::milliseconds deadline{};  ///< When it expires or, in the pool, is released.
    std::uint64_t victim_serial = 0;
};

/// A buffer or an object, and all that the cache knows of it. It belongs to one of the pool, a handle and the
/// table at a time. In the table, that lock guards every field but the atomics and those that a hit reads.
struct alignas(MemorySource::small_alignment) Item : ItemPrefix, Slot {
    /// Flags in `pins`: the table wants to hear of the last pin's end, and a hit must not pin the item.
    static constexpr std::uint32_t watched = 1U << 31U;
    static constexpr std::uint32_t evicted = 1U << 30U;

    /// Values of `lent`. Any other is the checksum that the item had when it was lent, still unwritten.
    static constexpr std::uint32_t not_lent = 0;
    static constexpr std::uint32_t lent_as_stored = 1;

    Item() noexcept : Slot{Kind::item} {}
    ~Item() { Metadata::destroy(metadata); }

    [[nodiscard]] static void* operator new(std::size_t bytes);
    static void operator delete(void* item) noexcept;

    bool expires = false;

    /// Hits that the policy has yet to hear of. These are relaxed: racing threads may lose a count or a place
    /// in the order, which is then approximate. `hit_listed` gives `chain` to one of the index's lanes.
    std::atomic<std::uint16_t> hits{0};

    /// A pin is dropped with release, and the count is read with acquire, so that a reader has finished
    /// before its buffer is reused.
    std::atomic<std::uint32_t> pins{0};
    std::atomic<std::uint32_t> hit_stamp{0};
    std::atomic<bool> hit_listed{false};

    // These fill a gap. Three more bytes at the end would make every item a cache line longer.
    Compression compression = Compression::none;
    bool held_by_writer = false;
    bool write_failed = false;

    intrusive::slist_member_hook<> chain;

    void* data = nullptr;
    std::size_t array_bytes = 0;  ///< 0 for an object.
    const Type* type = nullptr;
    std::atomic<Metadata*> metadata{nullptr};

    /// `entry.bytes` is what the budget is charged: the payload, this header, the id and the metadata.
    EvictionEntry entry;
    TreeHook victim_hook;
    TreeHook deadline_hook;

    std::uint32_t prefetch_job = 0;             ///< The latest to name it since its last use, or 0.
    std::uint32_t prefetched_at = 0;            ///< When that was, on the EvictionOrder's count of additions.
    std::atomic<std::uint32_t> lent{not_lent};  ///< See internal/lending.hpp.
    ItemState state = ItemState::owned;
    Priority priority = Priority::normal;
    Standing standing = Standing::outside;
    bool is_dismissed = false;  ///< It is to leave as soon as it can, unless it is used first.

    /// The only way to change `state`. Throws Error if item_state.hpp forbids the move.
    void become(ItemState next);

    /// Returns whether it is pinned, and if so arranges for the last pin to drop under the table's lock.
    [[nodiscard]] bool watch_pins() noexcept;

    /// Reads all of an item that was lent while unwritten, so call it under no lock.
    [[nodiscard]] bool has_changed_since_lent() const;

    [[nodiscard]] bool is_unwritten() const noexcept {
        return state == ItemState::queued || state == ItemState::writing;
    }

    /// Whether memory is the only place for it: nothing but a removal or the disk's recovery frees it.
    [[nodiscard]] bool is_only_copy() const noexcept {
        return write_failed || (state == ItemState::cached && id.persistence() == Persistence::eternal);
    }

    [[nodiscard]] const std::string* current_metadata() const noexcept {
        const Metadata* const newest = metadata;
        return newest != nullptr ? &newest->text : nullptr;
    }
};

[[nodiscard]] inline Item* item_in(Slot* slot) noexcept {
    return slot != nullptr && slot->kind == Slot::Kind::item ? static_cast<Item*>(slot) : nullptr;
}

using ItemChain =
    intrusive::slist<Item, intrusive::member_hook<Item, intrusive::slist_member_hook<>, &Item::chain>,
                     intrusive::cache_last<true>>;

struct ByDeadline {
    bool operator()(const Item& a, const Item& b) const noexcept { return a.deadline < b.deadline; }
};
using Deadlines = Tree<Item, &Item::deadline_hook, ByDeadline>;

}  // namespace datacache::detail
