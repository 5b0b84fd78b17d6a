#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include <datacache/item.hpp>

namespace datacache::detail {

/// Every move that an item may make. Item::become checks it in every build.
inline constexpr auto legal_transitions = [] {
    using enum ItemState;
    return std::to_array<std::pair<ItemState, ItemState>>({
        {reusable, owned},     // alloc
        {reusable, reading},   // get or prefetch
        {reusable, released},  // idle, or in the way
        {owned, cached},       // add
        {owned, queued},       // add_persistent
        {owned, retired},      // a load that a later write overtook
        {owned, reusable},     // dropped
        {owned, released},     // dropped, and the pool does not want it
        {reading, stored},     // read and checked
        {reading, retired},    // a read that a later write overtook
        {reading, reusable},   // the read failed
        {reading, released},   // the same, and the pool does not want it
        {cached, retired},     // evicted, replaced, removed or expired
        {queued, writing},     // in a batch
        {queued, retired},     // replaced, removed or expired
        {writing, stored},     // written
        {writing, queued},     // the disk refused it, or it changed meanwhile
        {writing, cached},     // it can never be written, which is reported
        {writing, retired},    // replaced, removed or expired
        {stored, queued},      // set_metadata or set_priority
        {stored, retired},     // evicted, replaced, removed or expired
        {retired, reusable},   // its last pin dropped
        {retired, released},   // the same, and the pool does not want it
    });
}();

[[nodiscard]] constexpr bool is_legal_transition(ItemState from, ItemState to) noexcept {
    return std::ranges::find(legal_transitions, std::pair{from, to}) != legal_transitions.end();
}

}  // namespace datacache::detail
