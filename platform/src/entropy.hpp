#pragma once

#include <cstddef>
#include <span>

namespace datacache::platform {

/// Fills up to 256 bytes from the system's generator, which is fit for keys. The process keeps no state for
/// it, so a fork repeats nothing. Throws Error (unsupported) if the system refuses.
void fill_random(std::span<std::byte> out);

}  // namespace datacache::platform
