#pragma once

#include <array>
#include <memory>
#include <vector>

#include <datacache/cipher.hpp>

// For a program that has called datacache_test_with_keys in CMake.

namespace datacache::testing {

#ifdef DATACACHE_HAS_CIPHER
/// The key whose 32 bytes are all `value`.
[[nodiscard]] inline std::shared_ptr<const Cipher> test_key(unsigned char value = 1) {
    std::array<std::byte, Cipher::key_bytes> key{};
    key.fill(std::byte{value});
    return make_cipher(key);
}
#endif

/// No key, and then a key if this build has the cipher.
[[nodiscard]] inline std::vector<std::shared_ptr<const Cipher>> test_keys() {
#ifdef DATACACHE_HAS_CIPHER
    return {nullptr, test_key()};
#else
    return {nullptr};
#endif
}

}  // namespace datacache::testing
