#include "memcache/src/eviction/policies.hpp"
#include "memcache/src/eviction/queue_policy.hpp"

namespace datacache::eviction {
namespace {

/// Evicts in the order of arrival, whatever has been used since.
class FifoPolicy final : public QueuePolicy {
public:
    void on_hit(EvictionEntry& /*entry*/, std::uint32_t /*count*/) noexcept override {}
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_fifo() {
    return std::make_unique<FifoPolicy>();
}

}  // namespace datacache::eviction
