#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <datacache/cache_id.hpp>

namespace datacache::redis {

/// The names of our keys on the master. An item's key spells its whole id, so an invalidation needs no table
/// to be understood.
class Keys {
public:
    explicit Keys(std::string_view prefix);

    [[nodiscard]] const std::string& settings() const noexcept { return settings_; }
    [[nodiscard]] std::string item(const CacheId& id) const;

    /// What the keys of a group's items start with. No group's is the start of another's.
    [[nodiscard]] std::string group(std::string_view name) const;

    /// Matches the same keys in a SCAN.
    [[nodiscard]] std::string group_pattern(std::string_view name) const;

    /// The reverse of `item`; nothing for any other key.
    [[nodiscard]] std::optional<CacheId> id_of(std::string_view key) const;

private:
    std::string settings_;
    std::string items_;
};

}  // namespace datacache::redis
