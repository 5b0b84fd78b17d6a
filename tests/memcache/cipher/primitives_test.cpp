#include <string>
#include <vector>

#include <datacache/error.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

std::span<const std::byte> bytes_of(std::string_view text) {
    return std::as_bytes(std::span{text});
}

std::string in_hex(std::span<const std::byte> bytes) {
    std::string text;
    for (const std::byte byte : bytes) {
        text += "0123456789abcdef"[std::to_integer<unsigned>(byte) >> 4U];
        text += "0123456789abcdef"[std::to_integer<unsigned>(byte) & 15U];
    }
    return text;
}

// The expected values are from Python's hmac and cryptography modules, with HKDF written out from RFC 5869.
TEST_CASE("the primitives are HKDF, HMAC and AES-256-GCM") {
    CHECK(in_hex(test_key()->mac(bytes_of("first"), bytes_of("second"))) ==
          "f613d812985e3ceea0189937c08bcf3535a8df35d71d9e958b7b0edfaec6fa9b");

    const auto aead = test_key()->derive(bytes_of("salt"), "purpose");
    const Cipher::Nonce nonce{std::byte{7}};
    std::vector<std::byte> sealed(6);
    const Cipher::Tag tag = aead->seal(nonce, bytes_of("header"), bytes_of("pixels"), sealed);
    CHECK(in_hex(sealed) + in_hex(tag) == "4564f9c425c1e3737605f758ca56e204c04ca41ab4a0");

    std::vector<std::byte> opened(6);
    CHECK(aead->open(nonce, bytes_of("header"), sealed, tag, opened));
    CHECK(in_hex(opened) == in_hex(bytes_of("pixels")));
    CHECK_FALSE(aead->open(nonce, bytes_of("Header"), sealed, tag, opened));
    CHECK(in_hex(opened) == "000000000000");
    CHECK_FALSE(aead->open({}, bytes_of("header"), sealed, tag, opened));
    CHECK(aead->open(nonce, bytes_of("header"), sealed, tag, sealed));
}

TEST_CASE("a key of another length is refused") {
    const std::vector<std::byte> key(GENERATE(0U, 16U, 31U, 33U, 64U));
    CHECK_ERROR(invalid_argument, make_cipher(key));
}

}  // namespace
}  // namespace datacache::testing
