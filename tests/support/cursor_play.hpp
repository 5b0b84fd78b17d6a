#pragma once

#include <zlib.h>

#include <cstdint>
#include <optional>

#include <datacache/cursor.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {

/// Seeks the frame and waits for it. The Ref is empty if the frame has failed.
[[nodiscard]] inline AnyRef await_frame(Cursor& cursor, std::size_t index) {
    cursor.seek(index);
    AnyRef frame;
    REQUIRE(eventually([&] {
        frame = cursor.try_get(index);
        return frame || cursor.failure(index);
    }));
    return frame;
}

/// Plays every frame, and returns the sum of their CRC-32s.
[[nodiscard]] inline std::uint32_t crc_sum_through(Cursor& cursor) {
    std::uint32_t sum = 0;
    for (std::size_t index = 0; index < cursor.size(); ++index) {
        const AnyRef frame = await_frame(cursor, index);
        if (const std::optional<Error> failure = cursor.failure(index)) {
            FAIL(failure->what());
        }
        sum += static_cast<std::uint32_t>(
            crc32_z(0, reinterpret_cast<const Bytef*>(frame.bytes().data()), frame.bytes().size()));
    }
    return sum;
}

}  // namespace datacache::testing
