#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/datacache.hpp>

// The cache's own options.

namespace datacache::web {

struct CacheSetting {
    std::string name{};
    std::string value{};
    std::string origin{};  ///< Empty if it is not known.
    bool is_changeable = false;
};

/// Those in force now. In a build without datacache::config, only the main ones.
[[nodiscard]] std::vector<CacheSetting> settings_of(const DataCache& cache,
                                                    const std::map<std::string, std::string>& origins);

/// Throws Error (invalid_argument) for a bad value, or an option that is fixed while the cache is open.
void change_setting(DataCache& cache, std::string_view name, std::string_view value);

}  // namespace datacache::web
