#include "memcache/src/eviction/policies.hpp"
#include "memcache/src/eviction/queue_policy.hpp"

namespace datacache::eviction {
namespace {

/// Evicts the entry that has gone unused for longest.
class LruPolicy final : public QueuePolicy {
public:
    void on_hit(EvictionEntry& entry, std::uint32_t /*count*/) noexcept override { move_to_back(entry); }
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_lru() {
    return std::make_unique<LruPolicy>();
}

}  // namespace datacache::eviction
