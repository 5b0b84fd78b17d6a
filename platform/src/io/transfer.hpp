#pragma once

#include <sys/uio.h>

#include <array>
#include <cstdint>

#include "platform/src/file_system.hpp"

// What the engines share: taking one request through short and interrupted transfers.

namespace datacache::platform {

/// What a read or a write has yet to move.
struct Remainder {
    std::array<iovec, 3> parts{};
    unsigned count = 0;
    std::uint64_t offset = 0;
};

[[nodiscard]] Remainder remainder_of(const IoRequest& request) noexcept;

/// Records what one system call returned (bytes, or a negated errno value), and says whether the request
/// has ended.
[[nodiscard]] bool advance(IoRequest& request, std::int64_t result) noexcept;

/// Does what is left of the request on this thread.
void finish_blocking(IoRequest& request) noexcept;

}  // namespace datacache::platform
