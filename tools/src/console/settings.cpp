#include "tools/src/console/settings.hpp"

#include <datacache/units.hpp>

#ifdef DATACACHE_HAS_CONFIG
#include <datacache/config.hpp>
#endif

namespace datacache::web {
namespace {

constexpr std::string_view live_setting = "memory_limit";

std::vector<CacheSetting> names_and_values(const Options& options) {
#ifdef DATACACHE_HAS_CONFIG
    std::vector<CacheSetting> settings;
    for (const ConfigValue& value : describe_options(options)) {
        settings.push_back({.name = value.key, .value = value.text});
    }
    return settings;
#else
    return {{.name = "memory_limit", .value = format_size(options.memory_limit)},
            {.name = "directory", .value = options.directory.string()},
            {.name = "disk_quota", .value = format_size(options.disk_quota)},
            {.name = "read_only", .value = options.read_only ? "true" : "false"}};
#endif
}

}  // namespace

std::vector<CacheSetting> settings_of(const DataCache& cache,
                                      const std::map<std::string, std::string>& origins) {
    Options options = cache.options();
    options.memory_limit = cache.stats().memory_limit;

    std::vector<CacheSetting> settings = names_and_values(options);
    for (CacheSetting& setting : settings) {
        setting.is_changeable = setting.name == live_setting;
        if (setting.is_changeable && options.memory_limit != cache.options().memory_limit) {
            setting.origin = "changed while open";
        } else if (const auto origin = origins.find(setting.name); origin != origins.end()) {
            setting.origin = origin->second;
        }
    }
    return settings;
}

void change_setting(DataCache& cache, std::string_view name, std::string_view value) {
    if (name != live_setting) {
        throw Error{ErrorCode::invalid_argument,
                    "only memory_limit can change while a cache is open, not \"" + std::string{name} + '"'};
    }
    cache.set_memory_limit(parse_size(value));
}

}  // namespace datacache::web
