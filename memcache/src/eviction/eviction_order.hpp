#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>

#include <datacache/eviction.hpp>

#include "memcache/src/table/item.hpp"

namespace datacache::detail {

/// How far a search for a victim may look past items that must first be written.
enum class Skip : std::uint8_t { nothing, within_priority, everything };

/// One order of eviction across all types: by priority, then by a policy. Used under the table's lock.
///
/// A policy's choice cannot always go at once. It then waits here, keeping its place ahead of later choices,
/// so that the policy need not know of pins, writes or prefetches, and no search passes over an item twice.
class EvictionOrder {
public:
    /// `victim` is unpinned, but may be unwritten. With neither field set, nothing can go.
    struct Search {
        Item* victim = nullptr;
        bool unfinished = false;
    };

    explicit EvictionOrder(const EvictionPolicyFactory& make_policy);

    void add(Item& item) noexcept;
    void remove(Item& item) noexcept;
    void hit(Item& item, std::uint32_t count) noexcept;

    /// A prefetch has named the item. Until it is used, it goes after all others of its priority. That lapses
    /// once as many items have been added as the order holds.
    void expect(Item& item, std::uint32_t prefetch_job) noexcept;

    /// Makes the item a victim now, whatever the policy says, and marks it `is_dismissed` until it is used.
    void dismiss(Item& item) noexcept;

    /// The item's pins or its state changed.
    void reconsider(Item& item) noexcept;

    /// Changes the item's size, which may be part of `chosen_bytes`.
    void resize(Item& item, std::size_t bytes) noexcept;

    /// Looks for the next item to go, which stays in the order. It asks the policies at most `steps` times,
    /// and subtracts those from it.
    [[nodiscard]] Search next_victim(Skip skip, std::size_t& steps) noexcept;

    /// Has the policies choose one more item. Returns false if they will part with no more.
    bool choose_one() noexcept;

    /// The bytes of the chosen items that were unpinned when they were last looked at, and can go.
    [[nodiscard]] std::uint64_t chosen_bytes() const noexcept { return chosen_bytes_; }

    /// While this is set, a chosen item stays chosen when it is used.
    void keep_choices(bool keep) noexcept { keeps_choices_ = keep; }

    [[nodiscard]] bool is_expected(const Item& item) const noexcept;

    /// The first chosen item that is waiting for its write, or null.
    [[nodiscard]] Item* first_unwritten() noexcept;

    [[nodiscard]] std::size_t bytes_per_item() const noexcept { return bytes_per_item_; }

private:
    struct ByChoice {
        bool operator()(const Item& a, const Item& b) const noexcept {
            return a.victim_serial < b.victim_serial;
        }
    };
    using Victims = Tree<Item, &Item::victim_hook, ByChoice>;

    struct Level {
        std::unique_ptr<EvictionPolicy> policy;
        Victims ready;
        Victims unwritten;
        Victims spared;
    };

    [[nodiscard]] Level& level_of(const Item& item) noexcept;
    [[nodiscard]] Victims* victims_with(const Item& item) noexcept;
    [[nodiscard]] Item* first_victim(Level& level, Skip skip) const noexcept;
    [[nodiscard]] bool choose_one(Level& level) noexcept;
    void rank(Item& item) noexcept;
    void place(Item& item) noexcept;
    void unplace(Item& item) noexcept;

    std::array<Level, 3> levels_;
    std::uint64_t choices_ = 0;
    std::uint64_t chosen_bytes_ = 0;
    std::uint32_t additions_ = 0;
    std::size_t size_ = 0;
    std::size_t bytes_per_item_ = 0;
    bool keeps_choices_ = false;
};

}  // namespace datacache::detail
