#include "memcache/src/eviction/policies.hpp"

namespace datacache::eviction {
namespace {

/// Never names a victim, so a full cache fails allocations.
class NoEvictionPolicy final : public EvictionPolicy {
public:
    void on_add(EvictionEntry& /*entry*/) override {}
    void on_hit(EvictionEntry& /*entry*/, std::uint32_t /*count*/) noexcept override {}
    void on_remove(EvictionEntry& /*entry*/) noexcept override {}
    EvictionEntry* evict() noexcept override { return nullptr; }
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_none() {
    return std::make_unique<NoEvictionPolicy>();
}

}  // namespace datacache::eviction
