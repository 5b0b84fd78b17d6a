#pragma once

#include <cstddef>
#include <cstdint>

#include <datacache/memory_source.hpp>

#include "platform/src/memory/poison.hpp"

// Aligns small blocks inside plain ones. glibc's own aligned allocation is several times slower, and leaves
// gaps that spread small items over half as many pages again, which a hit pays for in TLB misses.

namespace datacache::platform {

/// What to ask the allocator for beyond the block: room to align it, and a byte that says how far it moved.
inline constexpr std::size_t block_slack_bytes =
    MemorySource::small_alignment - alignof(std::max_align_t) + 1;

/// Places a block of `bytes` in `plain`, which is `block_slack_bytes` longer.
[[nodiscard]] inline void* align_block(void* plain, std::size_t bytes) noexcept {
    const auto skipped =
        static_cast<unsigned char>(-reinterpret_cast<std::uintptr_t>(plain) % MemorySource::small_alignment);
    unsigned char* const block = static_cast<unsigned char*>(plain) + skipped;
    block[bytes] = skipped;
    poison(plain, skipped);
    poison(block + bytes, block_slack_bytes - skipped);
    return block;
}

/// The reverse: returns what to free.
[[nodiscard]] inline void* plain_block(void* aligned, std::size_t bytes) noexcept {
    auto* const block = static_cast<unsigned char*>(aligned);
    unpoison(block + bytes, 1);
    return block - block[bytes];
}

}  // namespace datacache::platform
