#include "memcache/src/checksum.hpp"

#include <xxhash.h>

// The same function with the processor's widest vectors, which only some builds of xxHash have.
extern "C" [[gnu::weak, gnu::visibility("default")]] XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void*,
                                                                                                size_t,
                                                                                                XXH64_hash_t);

namespace datacache::detail {

std::uint64_t checksum(std::span<const std::byte> bytes, std::uint64_t seed) noexcept {
    if (XXH3_64bits_withSeed_dispatch != nullptr) {
        // It sets itself up on first use, with no lock: so make that use once, and alone.
        [[maybe_unused]] static const std::uint64_t first_use = [] {
            constexpr char long_input[1024] = {};
            return XXH3_64bits_withSeed_dispatch(long_input, sizeof long_input, 0);
        }();
        return XXH3_64bits_withSeed_dispatch(bytes.data(), bytes.size(), seed);
    }
    return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace datacache::detail
