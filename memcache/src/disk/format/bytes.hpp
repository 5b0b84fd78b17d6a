#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "platform/src/arithmetic.hpp"

// Numbers as they are stored: little-endian, at any alignment.

namespace datacache::disk {

using Bytes = std::span<std::byte>;
using ConstBytes = std::span<const std::byte>;

template <std::integral Number>
[[nodiscard]] Number load(const std::byte* from) noexcept {
    std::array<std::byte, sizeof(Number)> bytes;
    std::memcpy(bytes.data(), from, sizeof(Number));
    if constexpr (std::endian::native == std::endian::big) {
        std::ranges::reverse(bytes);
    }
    return std::bit_cast<Number>(bytes);
}

template <std::integral Number>
void store(std::byte* to, Number number) noexcept {
    std::memcpy(to, &number, sizeof(Number));
    if constexpr (std::endian::native == std::endian::big) {
        std::reverse(to, to + sizeof(Number));
    }
}

/// Takes fields in order. The caller has checked that they are there.
class FieldReader {
public:
    explicit FieldReader(const std::byte* at) noexcept : at_{at} {}

    template <std::integral Number>
    [[nodiscard]] Number take() noexcept {
        at_ += sizeof(Number);
        return load<Number>(at_ - sizeof(Number));
    }

    [[nodiscard]] std::string_view take_text(std::size_t bytes) noexcept {
        at_ += bytes;
        return {reinterpret_cast<const char*>(at_ - bytes), bytes};
    }

    void take_bytes(Bytes out) noexcept {
        std::copy_n(at_, out.size(), out.data());
        at_ += out.size();
    }

private:
    const std::byte* at_;
};

/// Puts fields in order. The caller has made room for them.
class FieldWriter {
public:
    explicit FieldWriter(std::byte* at) noexcept : at_{at} {}

    template <std::integral Number>
    void put(Number number) noexcept {
        store(at_, number);
        at_ += sizeof(Number);
    }

    void put_bytes(ConstBytes bytes) noexcept { at_ = std::copy_n(bytes.data(), bytes.size(), at_); }
    void put_text(std::string_view text) noexcept { put_bytes(std::as_bytes(std::span{text})); }

private:
    std::byte* at_;
};

}  // namespace datacache::disk
