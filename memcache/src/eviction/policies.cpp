#include "memcache/src/eviction/policies.hpp"

#include <string>

#include <datacache/error.hpp>

namespace datacache {

std::unique_ptr<EvictionPolicy> make_eviction_policy(Eviction eviction) {
    switch (eviction) {
        case Eviction::lru:
            return eviction::make_lru();
        case Eviction::fifo:
            return eviction::make_fifo();
        case Eviction::lfu:
            return eviction::make_lfu();
        case Eviction::size:
            return eviction::make_size();
        case Eviction::none:
            return eviction::make_none();
        case Eviction::adaptive:
            return eviction::make_adaptive();
    }
    throw Error{ErrorCode::invalid_argument,
                "there is no eviction policy number " + std::to_string(static_cast<int>(eviction))};
}

}  // namespace datacache
