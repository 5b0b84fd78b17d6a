#pragma once

#include <cstdint>

#include "memcache/src/memory/memory.hpp"

namespace datacache::detail {

/// What to do when the next victim has not been written yet.
enum class Unwritten : std::uint8_t {
    wait,  ///< Or `skip`, on a thread that cannot wait for the writer.
    skip,
    stop,  ///< And hurry its write.
};

/// Gives `bytes` back to the memory source, or as many as can go: the pool first, then items in the order
/// of eviction. Returns how many went. It lets go of the lock as it works.
std::uint64_t shed(Memory& memory, Lock& lock, std::uint64_t bytes, Unwritten unwritten);

}  // namespace datacache::detail
