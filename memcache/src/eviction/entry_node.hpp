#pragma once

#include <cstddef>
#include <new>
#include <type_traits>

#include <datacache/eviction.hpp>

// A policy keeps its links to an entry inside EvictionEntry::storage, as a node of a type of its choice.

namespace datacache::eviction {

template <class Node>
Node& create_node(EvictionEntry& entry) noexcept {
    static_assert(sizeof(Node) <= sizeof(EvictionEntry::storage) && alignof(Node) <= 8);
    return *::new (entry.storage.data()) Node{};
}

template <class Node>
[[nodiscard]] Node& node_of(EvictionEntry& entry) noexcept {
    return *std::launder(reinterpret_cast<Node*>(entry.storage.data()));
}

template <class Node>
[[nodiscard]] EvictionEntry& entry_of(Node& node) noexcept {
    static_assert(std::is_standard_layout_v<EvictionEntry>);
    void* const entry = reinterpret_cast<std::byte*>(&node) - offsetof(EvictionEntry, storage);
    return *static_cast<EvictionEntry*>(entry);
}

}  // namespace datacache::eviction
