#include "memcache/src/eviction/entry_node.hpp"
#include "memcache/src/eviction/policies.hpp"
#include "memcache/src/eviction/ranking.hpp"

namespace datacache::eviction {
namespace {

/// Evicts the least often used entry, with dynamic ageing (LFU-DA): an entry ranks by its uses plus the age
/// of the cache at the latest of them. The age is the rank of the last victim, so newcomers in time overtake
/// what was popular long ago.
class LfuPolicy final : public EvictionPolicy {
public:
    void on_add(EvictionEntry& entry) override {
        Node& node = create_node<Node>(entry);
        ranking_.insert(node, age_ + node.uses);
    }

    void on_hit(EvictionEntry& entry, std::uint32_t count) noexcept override {
        Node& node = node_of<Node>(entry);

        // Reading ahead already counted as the first use.
        node.uses = node.uses + count - (entry.prefetched ? 1U : 0U);
        ranking_.move(node, age_ + node.uses);
    }

    void on_remove(EvictionEntry& entry) noexcept override { ranking_.erase(node_of<Node>(entry)); }

    EvictionEntry* evict() noexcept override {
        Node* const victim = ranking_.pop_lowest();
        if (victim == nullptr) {
            return nullptr;
        }
        age_ = victim->rank;
        return &entry_of(*victim);
    }

private:
    struct Node : RankedNode {
        std::uint64_t uses = 1;
    };

    Ranking<Node> ranking_;
    std::uint64_t age_ = 0;
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_lfu() {
    return std::make_unique<LfuPolicy>();
}

}  // namespace datacache::eviction
