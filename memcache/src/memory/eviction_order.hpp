#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>

#include <boost/intrusive/set.hpp>

#include <datacache/eviction.hpp>

#include "memcache/src/memory/item.hpp"

namespace datacache::detail {

/// How far a search for a victim may look past items that must first be written.
enum class Skip : std::uint8_t { nothing, within_priority, everything };

/// One order of eviction across all types: by priority, then by a policy. Used under the cache's lock.
///
/// A policy's choice cannot always go at once. It then waits here, keeping its place ahead of later choices,
/// so that the policy need not know of pins or writes, and no search passes over the same item twice.
class EvictionOrder {
public:
    explicit EvictionOrder(const EvictionPolicyFactory& make_policy);

    void add(Item& item) noexcept;
    void remove(Item& item) noexcept;
    void hit(Item& item, std::uint32_t count) noexcept;

    /// The item's pins or its state changed.
    void reconsider(Item& item) noexcept;

    /// The next item to go, which stays in the order; or null. It is unpinned, but may be unwritten.
    [[nodiscard]] Item* next_victim(Skip skip) noexcept;

    /// Chooses every item that the policies will part with.
    void choose_all() noexcept;

    /// An item that was chosen earlier and is now free to go, or null.
    [[nodiscard]] Item* next_ready() noexcept;

    [[nodiscard]] std::size_t bytes_per_item() const noexcept { return bytes_per_item_; }

private:
    struct ByChoice {
        bool operator()(const Item& a, const Item& b) const noexcept {
            return a.victim_serial < b.victim_serial;
        }
    };
    using Victims = intrusive::multiset<Item, intrusive::member_hook<Item, TreeHook, &Item::victim_hook>,
                                        intrusive::compare<ByChoice>>;

    struct Level {
        std::unique_ptr<EvictionPolicy> policy;
        Victims ready;
        Victims unwritten;
    };

    [[nodiscard]] Level& level_of(const Item& item) noexcept;
    [[nodiscard]] static Item* first_victim(Level& level, Skip skip) noexcept;
    [[nodiscard]] bool choose_one(Level& level) noexcept;
    void choose(Item& item) noexcept;
    void place(Item& item) noexcept;

    std::array<Level, 3> levels_;
    std::uint64_t choices_ = 0;
    std::size_t bytes_per_item_ = 0;
};

}  // namespace datacache::detail
