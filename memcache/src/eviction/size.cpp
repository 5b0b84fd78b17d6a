#include <limits>

#include "memcache/src/eviction/entry_node.hpp"
#include "memcache/src/eviction/policies.hpp"
#include "memcache/src/eviction/ranking.hpp"

namespace datacache::eviction {
namespace {

/// Evicts the largest entry, and of several as large, the least recently used.
class SizePolicy final : public EvictionPolicy {
public:
    void on_add(EvictionEntry& entry) override {
        ranking_.insert(create_node<RankedNode>(entry), rank_of(entry));
    }

    void on_hit(EvictionEntry& entry, std::uint32_t /*count*/) noexcept override {
        ranking_.move(node_of<RankedNode>(entry), rank_of(entry));
    }

    void on_remove(EvictionEntry& entry) noexcept override { ranking_.erase(node_of<RankedNode>(entry)); }

    EvictionEntry* evict() noexcept override {
        RankedNode* const victim = ranking_.pop_lowest();
        return victim != nullptr ? &entry_of(*victim) : nullptr;
    }

private:
    static std::uint64_t rank_of(const EvictionEntry& entry) noexcept {
        return std::numeric_limits<std::uint64_t>::max() - entry.bytes;
    }

    Ranking<RankedNode> ranking_;
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_size() {
    return std::make_unique<SizePolicy>();
}

}  // namespace datacache::eviction
