#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include <nlohmann/json.hpp>

#include <datacache/cache_id.hpp>

#include "tools/src/console/message.hpp"

// Reading a call's arguments, and writing its reply. A bad argument is an Error (invalid_argument).

namespace datacache::web {

using Json = nlohmann::json;

[[noreturn]] void refuse_argument(const std::string& name, const std::string& expected);

[[nodiscard]] std::optional<std::string> optional_text(const Json& arguments, const std::string& name);
[[nodiscard]] std::string required_text(const Json& arguments, const std::string& name);

/// From NAME_hex, which can hold any bytes, or else from NAME.
[[nodiscard]] std::optional<std::string> optional_bytes(const Json& arguments, const std::string& name);
[[nodiscard]] std::string required_bytes(const Json& arguments, const std::string& name);

[[nodiscard]] std::size_t count_or(const Json& arguments, const std::string& name, std::size_t absent,
                                   std::size_t most);
[[nodiscard]] bool is_set(const Json& arguments, const std::string& name);

/// From "item" and "persistence".
[[nodiscard]] CacheId required_id(const Json& arguments, std::string_view group);

/// `names` has the name of each value of the enumeration.
template <class Enum, std::size_t Count>
[[nodiscard]] std::optional<Enum> optional_choice(const Json& arguments, const std::string& name,
                                                  const std::array<std::string_view, Count>& names) {
    const std::optional<std::string> text = optional_text(arguments, name);
    if (!text) {
        return std::nullopt;
    }
    const auto found = std::ranges::find(names, *text);
    if (found == names.end()) {
        refuse_argument(name, "one of " + Json(names).dump());
    }
    return static_cast<Enum>(found - names.begin());
}

[[nodiscard]] Reply json_reply(const Json& value, int status = 200);

/// NAME loses whatever is not UTF-8. NAME_hex is exact.
void set_bytes(Json& object, const std::string& name, std::string_view bytes);

template <class T>
[[nodiscard]] Json or_null(const std::optional<T>& value) {
    return value ? Json(*value) : Json();
}

}  // namespace datacache::web
