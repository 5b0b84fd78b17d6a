#include "memcache/src/eviction/policies.hpp"

namespace datacache::eviction {

// So far this follows recency alone.
std::unique_ptr<EvictionPolicy> make_adaptive() {
    return make_lru();
}

}  // namespace datacache::eviction
