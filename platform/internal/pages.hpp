#pragma once

#include <cstddef>

// Anonymous pages, straight from the kernel.

namespace datacache::platform {

inline constexpr std::size_t huge_page_bytes = 2 << 20;

/// Null on failure. From `huge_page_bytes` up, the result is aligned to them, and prefers them.
[[nodiscard]] void* map_pages(std::size_t bytes) noexcept;
void unmap_pages(void* buffer, std::size_t bytes) noexcept;

/// Takes the whole pages inside the buffer out of memory. Their contents are lost.
void discard_pages(void* buffer, std::size_t bytes) noexcept;

/// As `discard_pages`, for a buffer that shares huge pages with others, which keep their contents.
void discard_from_huge_pages(void* buffer, std::size_t bytes) noexcept;

/// Asks for huge pages, which fault in much faster, or takes that back. It covers only those that lie wholly
/// inside the buffer, which is aligned to them, so no more is ever resident than was allocated.
void prefer_huge_pages(void* buffer, std::size_t bytes, bool prefer) noexcept;

}  // namespace datacache::platform
