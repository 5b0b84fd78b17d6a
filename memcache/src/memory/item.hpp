#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <memory>
#include <string>

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <boost/intrusive/slist.hpp>

#include <datacache/cache_id.hpp>
#include <datacache/eviction.hpp>
#include <datacache/item.hpp>
#include <datacache/item_group.hpp>
#include <datacache/memory_source.hpp>

namespace datacache::detail {

namespace intrusive = boost::intrusive;

struct Change;
struct Memory;
struct Shelf;
struct Type;

using ListHook = intrusive::list_member_hook<intrusive::link_mode<intrusive::auto_unlink>>;
using TreeHook = intrusive::set_member_hook<intrusive::optimize_size<true>>;

template <class Node, ListHook Node::* hook>
using List =
    intrusive::list<Node, intrusive::member_hook<Node, ListHook, hook>, intrusive::constant_time_size<false>>;

/// An item's metadata, newest first. Older versions stay for as long as a Ref may be looking at them.
using MetadataVersions = std::forward_list<std::string>;

/// Where a resident item stands in the EvictionOrder.
enum class Standing : std::uint8_t {
    outside,    ///< Not resident.
    ranked,     ///< Held by the policy.
    ready,      ///< Chosen as a victim, and free to go.
    unwritten,  ///< Chosen, and free to go once it is written.
    parked,     ///< Chosen, but pinned, eternal, or refused by the disk.
};

/// A buffer or an object, and all that the cache knows of it. It keeps this header from the pool to the
/// index and back. The cache's lock guards every field but the atomics and those that the hit path reads.
struct alignas(MemorySource::small_alignment) Item {
    /// Set in `pins` when the cache wants to hear of the last pin's end.
    static constexpr std::uint32_t watched = 1U << 31U;

    // The first two cache lines are all that a hit touches. See ItemIndex for who may change them.

    Item* next_in_bucket = nullptr;
    CacheId id;

    /// A pin is taken relaxed, since its taker holds a lane or another pin. It is dropped with release, and
    /// the count is read with acquire, so that a reader has finished before its buffer is reused.
    std::atomic<std::uint32_t> pins{0};

    /// Hits that the policy has yet to hear of. Relaxed: racing threads may lose a count or a place in the
    /// order, which is then approximate. `hit_listed` gives `chain` to one lane.
    std::atomic<std::uint16_t> hits{0};
    std::atomic<bool> hit_listed{false};
    bool expires = false;
    std::atomic<std::uint64_t> hit_stamp{0};
    intrusive::slist_member_hook<> chain;

    void* data = nullptr;
    std::size_t array_bytes = 0;  ///< 0 for an object.
    const Type* type = nullptr;
    MetadataVersions metadata;

    /// `entry.bytes` is what the budget is charged: the payload, this header, the id and the metadata.
    EvictionEntry entry;
    std::size_t payload_bytes = 0;  ///< An array's capacity, or an object's measured size.
    Memory* memory = nullptr;
    Shelf* shelf = nullptr;
    Change* change = nullptr;  ///< Its place in the write queue.

    std::chrono::milliseconds deadline{};  ///< When it expires or, in the pool, is released.
    std::uint64_t victim_serial = 0;
    std::uint32_t prefetch_job = 0;

    ItemState state = ItemState::owned;
    Priority priority = Priority::normal;
    Compression compression = Compression::none;
    Standing standing = Standing::outside;
    bool held_by_writer = false;
    bool write_failed = false;

    ListHook sibling_hook;  ///< Among its cache group's items or, in the pool, on its shelf.
    TreeHook victim_hook;
    TreeHook deadline_hook;

    [[nodiscard]] static void* operator new(std::size_t bytes);
    static void operator delete(void* item) noexcept;

    [[nodiscard]] bool is_pinned() const noexcept {
        return (pins.load(std::memory_order_acquire) & ~watched) != 0;
    }

    /// Returns whether it is pinned, and if so arranges for the last pin to drop under the cache's lock.
    [[nodiscard]] bool watch_pins() noexcept {
        std::uint32_t seen = pins.load(std::memory_order_acquire);
        while ((seen & ~watched) != 0) {
            if (pins.compare_exchange_weak(seen, seen | watched, std::memory_order_acquire)) {
                return true;
            }
        }
        return false;
    }

    [[nodiscard]] bool is_unwritten() const noexcept {
        return state == ItemState::queued || state == ItemState::writing;
    }

    /// Whether memory is the only place for it: nothing but a removal or the disk's recovery frees it.
    [[nodiscard]] bool is_stranded() const noexcept {
        return write_failed || (state == ItemState::cached && id.persistence() == Persistence::eternal);
    }

    [[nodiscard]] const std::string* current_metadata() const noexcept {
        return metadata.empty() ? nullptr : &metadata.front();
    }
};

using ItemChain =
    intrusive::slist<Item, intrusive::member_hook<Item, intrusive::slist_member_hook<>, &Item::chain>>;
using SiblingList = List<Item, &Item::sibling_hook>;

struct ByDeadline {
    bool operator()(const Item& a, const Item& b) const noexcept { return a.deadline < b.deadline; }
};
using Deadlines = intrusive::multiset<Item, intrusive::member_hook<Item, TreeHook, &Item::deadline_hook>,
                                      intrusive::compare<ByDeadline>>;

/// An ItemGroup, and those of its items that are in the pool.
struct Shelf {
    std::unique_ptr<ItemGroup> group;
    std::size_t array_capacity = 0;  ///< 0 for objects.
    bool pooling = true;
    SiblingList reusable{};
};

/// What the allocator adds to a block, as far as the budget needs to know.
inline constexpr std::size_t heap_overhead_bytes = 32;

[[nodiscard]] inline std::size_t id_heap_bytes(const CacheId& id) noexcept {
    return id.heap_bytes() == 0 ? 0 : id.heap_bytes() + sizeof(std::string) + 2 * heap_overhead_bytes;
}

[[nodiscard]] inline std::size_t heap_bytes(const MetadataVersions& versions) noexcept {
    std::size_t bytes = 0;
    for (const std::string& version : versions) {
        bytes += version.size() + sizeof(std::string) + 2 * heap_overhead_bytes;
    }
    return bytes;
}

}  // namespace datacache::detail
