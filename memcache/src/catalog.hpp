#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "memcache/src/disk_access.hpp"

namespace datacache::detail {

/// Says what the cache holds without loading it: memory, and the disk less what is queued to be erased.
///
/// Memory is looked at first. An item leaves it only once it is written, so none slips between the two.
class Catalog {
public:
    Catalog(Memory& memory, DiskAccess& disk) noexcept : memory_{memory}, disk_{disk} {}

    [[nodiscard]] std::optional<ItemInfo> info(const CacheId& id);
    [[nodiscard]] std::vector<std::string> groups();
    [[nodiscard]] std::vector<CacheId> items(std::string_view group);

private:
    Memory& memory_;
    DiskAccess& disk_;
};

}  // namespace datacache::detail
