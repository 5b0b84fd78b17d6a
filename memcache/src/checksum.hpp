#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace datacache::detail {

/// XXH3, 64 bits. Its values are stored, so the function must never change.
[[nodiscard]] std::uint64_t checksum(std::span<const std::byte> bytes, std::uint64_t seed = 0) noexcept;

}  // namespace datacache::detail
