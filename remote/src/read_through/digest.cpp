#include "remote/src/read_through/digest.hpp"

#include <openssl/evp.h>

#include <array>

#include <datacache/error.hpp>

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t sha1_digits = 40;
constexpr std::size_t sha256_digits = 64;
constexpr std::string_view checksum_digits = "0123456789abcdef";

void require_openssl(bool succeeded) {
    if (!succeeded) {
        throw Error{ErrorCode::unsupported, "OpenSSL cannot compute the checksum"};
    }
}

std::string hexadecimal(std::span<const unsigned char> bytes) {
    std::string digits;
    for (const unsigned char byte : bytes) {
        digits += {checksum_digits[byte >> 4U], checksum_digits[byte & 15U]};
    }
    return digits;
}

}  // namespace

std::string sha256_of(std::string_view text) {
    std::array<unsigned char, sha256_digits / 2> sum{};
    require_openssl(EVP_Digest(text.data(), text.size(), sum.data(), nullptr, EVP_sha256(), nullptr) == 1);
    return hexadecimal(sum);
}

std::string normal_checksum(std::string_view checksum) {
    if (checksum.empty()) {
        return {};
    }

    std::string digits = lower_case(trimmed(checksum));
    for (const std::string_view name : {"sha1:", "sha-1:", "sha256:", "sha-256:"}) {
        const std::size_t length = name.ends_with("1:") ? sha1_digits : sha256_digits;
        if (digits.starts_with(name) && digits.size() == name.size() + length) {
            digits.erase(0, name.size());
        }
    }
    if ((digits.size() != sha1_digits && digits.size() != sha256_digits) ||
        digits.find_first_not_of(checksum_digits) != std::string::npos) {
        throw Error{ErrorCode::invalid_argument,
                    "a checksum is 40 hexadecimal digits (SHA-1) or 64 (SHA-256), not \"" +
                        percent_encode(checksum.substr(0, 80)) + "\""};
    }
    return digits;
}

Digest::Digest(std::string expected)
    : expected_{std::move(expected)}, context_{EVP_MD_CTX_new(), EVP_MD_CTX_free} {
    const EVP_MD* const algorithm = expected_.size() == sha1_digits ? EVP_sha1() : EVP_sha256();
    require_openssl(context_ && EVP_DigestInit_ex(context_.get(), algorithm, nullptr) == 1);
}

void Digest::add(std::span<const std::byte> bytes) {
    require_openssl(EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()) == 1);
}

void Digest::verify(std::string_view item) const {
    std::array<unsigned char, EVP_MAX_MD_SIZE> sum{};
    unsigned length = 0;
    const Context ending{EVP_MD_CTX_new(), EVP_MD_CTX_free};
    require_openssl(ending && EVP_MD_CTX_copy_ex(ending.get(), context_.get()) == 1 &&
                    EVP_DigestFinal_ex(ending.get(), sum.data(), &length) == 1);

    const std::string found = hexadecimal(std::span{sum}.first(length));
    if (found != expected_) {
        throw Error{ErrorCode::damaged, std::string{item} + ": wrong checksum: expected " + expected_ +
                                            ", but received " + found};
    }
}

}  // namespace datacache::remote
