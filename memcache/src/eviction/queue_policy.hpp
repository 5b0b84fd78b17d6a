#pragma once

#include <boost/intrusive/list.hpp>

#include <datacache/eviction.hpp>

#include "memcache/src/eviction/entry_node.hpp"

namespace datacache::eviction {

/// Entries join a queue at the back, and are evicted from the front. Every call is O(1).
class QueuePolicy : public EvictionPolicy {
public:
    void on_add(EvictionEntry& entry) final { queue_.push_back(create_node<Node>(entry)); }

    void on_remove(EvictionEntry& entry) noexcept final {
        queue_.erase(Queue::s_iterator_to(node_of<Node>(entry)));
    }

    EvictionEntry* evict() noexcept final {
        if (queue_.empty()) {
            return nullptr;
        }
        Node& victim = queue_.front();
        queue_.pop_front();
        return &entry_of(victim);
    }

protected:
    void move_to_back(EvictionEntry& entry) noexcept {
        queue_.splice(queue_.end(), queue_, Queue::s_iterator_to(node_of<Node>(entry)));
    }

private:
    struct Node
        : boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>> {};
    using Queue = boost::intrusive::list<Node, boost::intrusive::constant_time_size<false>>;

    Queue queue_;
};

}  // namespace datacache::eviction
