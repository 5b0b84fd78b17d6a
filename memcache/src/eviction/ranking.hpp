#pragma once

#include <cstdint>

#include <boost/intrusive/set.hpp>

namespace datacache::eviction {

/// An entry's place in a Ranking.
struct RankedNode
    : boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>,
                                      boost::intrusive::optimize_size<true>> {
    std::uint64_t rank = 0;

    friend bool operator<(const RankedNode& a, const RankedNode& b) noexcept { return a.rank < b.rank; }
};

/// Orders nodes by rank, and those of one rank by when they were given it. Every call is O(log n).
template <class Node>
class Ranking {
public:
    void insert(Node& node, std::uint64_t rank) noexcept {
        node.rank = rank;
        nodes_.insert(node);
    }

    void erase(Node& node) noexcept { nodes_.erase(nodes_.iterator_to(node)); }

    void move(Node& node, std::uint64_t rank) noexcept {
        erase(node);
        insert(node, rank);
    }

    /// Null if there are no nodes.
    [[nodiscard]] Node* pop_lowest() noexcept {
        if (nodes_.empty()) {
            return nullptr;
        }
        Node& lowest = *nodes_.begin();
        erase(lowest);
        return &lowest;
    }

private:
    boost::intrusive::multiset<Node, boost::intrusive::constant_time_size<false>> nodes_;
};

}  // namespace datacache::eviction
