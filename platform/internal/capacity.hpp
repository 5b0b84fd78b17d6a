#pragma once

#include <algorithm>
#include <cstddef>

#include <datacache/memory_source.hpp>

namespace datacache::platform {

/// `alignment` is a power of two.
[[nodiscard]] constexpr std::size_t align_up(std::size_t bytes, std::size_t alignment) noexcept {
    return (bytes + alignment - 1) & ~(alignment - 1);
}

/// The smallest buffer that a MemorySource can give for `bytes`.
[[nodiscard]] constexpr std::size_t tight_capacity(std::size_t bytes) noexcept {
    const std::size_t small = align_up(std::max<std::size_t>(bytes, 1), MemorySource::small_alignment);
    return small < MemorySource::large_bytes ? small : align_up(small, MemorySource::page_bytes);
}

}  // namespace datacache::platform
