#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <datacache/clock.hpp>
#include <datacache/export.hpp>

namespace datacache {

/// What this cache did to a group on disk, for an audit trail. See Options::on_event.
struct GroupEvent {
    enum class Kind : std::uint8_t {
        stored,     ///< Items were written, or rewritten.
        swept,      ///< Items were deleted to make room.
        expired,    ///< Items were deleted because their time was up.
        forgotten,  ///< `forget_group` has finished with it.
    };

    Kind kind = Kind::stored;
    std::string group{};
    std::uint64_t items = 0;

    /// Events of one kind and group that are waiting to be reported become one, with the time of the last.
    Clock::WallTime time{};
};

[[nodiscard]] DATACACHE_API std::string_view to_string(GroupEvent::Kind kind) noexcept;

}  // namespace datacache
