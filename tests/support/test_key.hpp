#pragma once

#include <array>
#include <memory>

#include <datacache/cipher.hpp>

namespace datacache::testing {

/// The key whose 32 bytes are all `value`. It needs datacache::cipher.
[[nodiscard]] inline std::shared_ptr<const Cipher> test_key(unsigned char value = 1) {
    std::array<std::byte, Cipher::key_bytes> key{};
    key.fill(std::byte{value});
    return make_cipher(key);
}

}  // namespace datacache::testing
