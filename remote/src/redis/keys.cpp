#include "remote/src/redis/keys.hpp"

#include "remote/src/redis/url.hpp"

namespace datacache::redis {

Keys::Keys(std::string_view prefix)
    : settings_{std::string{prefix} + "settings"}, items_{std::string{prefix} + "item:"} {}

std::string Keys::item(const CacheId& id) const {
    std::string key = group(id.group());
    append_percent_encoded(key, id.item());
    if (id.persistence() != Persistence::permanent) {
        key.append(1, ':').append(to_string(id.persistence()));
    }
    return key;
}

std::string Keys::group(std::string_view name) const {
    std::string start = items_;
    append_percent_encoded(start, name);
    start += ':';
    return start;
}

std::string Keys::group_pattern(std::string_view name) const {
    std::string pattern;
    for (const char c : group(name)) {
        if (std::string_view{"*?[]\\"}.find(c) != std::string_view::npos) {
            pattern += '\\';
        }
        pattern += c;
    }
    return pattern + '*';
}

std::optional<CacheId> Keys::id_of(std::string_view key) const {
    if (!key.starts_with(items_)) {
        return std::nullopt;
    }
    std::string_view rest = key.substr(items_.size());
    const std::string group_name = percent_decoded(take_until(rest, ':'));
    const std::string item_name = percent_decoded(take_until(rest, ':'));
    if (group_name.size() > CacheId::max_part_bytes || item_name.size() > CacheId::max_part_bytes) {
        return std::nullopt;
    }

    for (const auto persistence : {Persistence::permanent, Persistence::temporary, Persistence::eternal}) {
        if (CacheId id{group_name, item_name, persistence}; item(id) == key) {
            return id;
        }
    }
    return std::nullopt;
}

}  // namespace datacache::redis
