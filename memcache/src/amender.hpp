#pragma once

#include <optional>
#include <string_view>

#include "memcache/src/pilot.hpp"

namespace datacache::detail {

struct Amendment {
    std::optional<std::string_view> metadata{};
    std::optional<Priority> priority{};
};

/// Changes what is kept with an item, and not its contents. A resident item is queued again. Any other is
/// copied from record to record a piece at a time, which needs neither its handler nor room for it.
class Amender {
public:
    Amender(Memory& memory, const Options& options, DiskAccess& disk, Allocator& allocator,
            Publisher& publisher) noexcept
        : memory_{memory}, options_{options}, disk_{disk}, allocator_{allocator}, publisher_{publisher} {}

    /// Returns whether there was such an item.
    bool amend(const CacheId& id, const Amendment& amendment);

private:
    bool rewrite_record(const Flight& flight, const Amendment& amendment);

    Memory& memory_;
    const Options& options_;
    DiskAccess& disk_;
    Allocator& allocator_;
    Publisher& publisher_;
};

}  // namespace datacache::detail
