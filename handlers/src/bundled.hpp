#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include <datacache/error.hpp>

// What the bundled handlers have in common.

namespace datacache {

inline constexpr std::uint32_t bundled_version = 1;

/// Refuses a record from a later release, which stays on disk for that release to read.
inline void require_known_version(const std::string& type, std::uint32_t version) {
    if (version != bundled_version) {
        throw Error{ErrorCode::unsupported,
                    "this release cannot read version " + std::to_string(version) + " of " + type};
    }
}

/// Whether a pooled object's memory is worth keeping for `bytes`: spare capacity counts against the budget.
[[nodiscard]] constexpr bool fits_snugly(std::size_t bytes, std::size_t capacity) noexcept {
    return bytes <= capacity && capacity - bytes <= bytes / 8;
}

}  // namespace datacache
