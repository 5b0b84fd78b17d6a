#pragma once

#include <cstddef>
#include <cstdint>

// Sizes are 64 bits wide on every machine, until `at_most` brings one into memory.

namespace datacache {

[[nodiscard]] constexpr std::uint64_t divide_up(std::uint64_t value, std::uint64_t unit) noexcept {
    return value / unit + (value % unit != 0 ? 1 : 0);
}

[[nodiscard]] constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) noexcept {
    return divide_up(value, unit) * unit;
}

/// `a - b`, or 0 if that would be negative.
[[nodiscard]] constexpr std::uint64_t excess(std::uint64_t a, std::uint64_t b) noexcept {
    return a > b ? a - b : 0;
}

/// The smaller of the two. A length on disk becomes a length in memory only through this.
[[nodiscard]] constexpr std::size_t at_most(std::uint64_t value, std::size_t limit) noexcept {
    return value < limit ? static_cast<std::size_t>(value) : limit;
}

}  // namespace datacache
