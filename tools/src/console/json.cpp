#include "tools/src/console/json.hpp"

#include <charconv>

#include <datacache/error.hpp>

namespace datacache::web {

void refuse_argument(const std::string& name, const std::string& expected) {
    throw Error{ErrorCode::invalid_argument, '"' + name + "\" must be " + expected};
}

std::optional<std::string> optional_text(const Json& arguments, const std::string& name) {
    const auto found = arguments.find(name);
    if (found == arguments.end() || found->is_null()) {
        return std::nullopt;
    }
    if (!found->is_string()) {
        refuse_argument(name, "a string");
    }
    return found->get<std::string>();
}

std::string required_text(const Json& arguments, const std::string& name) {
    const std::optional<std::string> text = optional_text(arguments, name);
    if (!text) {
        refuse_argument(name, "given");
    }
    return *text;
}

std::optional<std::string> optional_bytes(const Json& arguments, const std::string& name) {
    const std::optional<std::string> hex = optional_text(arguments, name + "_hex");
    if (!hex) {
        return optional_text(arguments, name);
    }

    std::string bytes;
    for (std::size_t index = 0; index < hex->size(); index += 2) {
        const char* const pair = hex->c_str() + index;  // After an odd digit comes the terminator.
        std::uint8_t byte = 0;
        if (std::from_chars(pair, pair + 2, byte, 16).ptr != pair + 2) {
            refuse_argument(name + "_hex", "pairs of hexadecimal digits");
        }
        bytes += static_cast<char>(byte);
    }
    return bytes;
}

std::string required_bytes(const Json& arguments, const std::string& name) {
    const std::optional<std::string> bytes = optional_bytes(arguments, name);
    if (!bytes) {
        refuse_argument(name, "given");
    }
    return *bytes;
}

std::size_t count_or(const Json& arguments, const std::string& name, std::size_t absent, std::size_t most) {
    const auto found = arguments.find(name);
    if (found == arguments.end()) {
        return absent;
    }
    if (!found->is_number_unsigned() || found->get<std::uint64_t>() > most) {
        refuse_argument(name, "a whole number from 0 to " + std::to_string(most));
    }
    return found->get<std::size_t>();
}

bool is_set(const Json& arguments, const std::string& name) {
    const auto found = arguments.find(name);
    if (found != arguments.end() && !found->is_boolean()) {
        refuse_argument(name, "true or false");
    }
    return found != arguments.end() && found->get<bool>();
}

CacheId required_id(const Json& arguments, std::string_view group) {
    const std::string name = optional_text(arguments, "persistence").value_or("permanent");
    for (const auto persistence : {Persistence::temporary, Persistence::permanent, Persistence::eternal}) {
        if (name == to_string(persistence)) {
            return {group, required_bytes(arguments, "item"), persistence};
        }
    }
    refuse_argument("persistence", "temporary, permanent or eternal");
}

Reply json_reply(const Json& value, int status) {
    return {.status = status,
            .content_type = "application/json; charset=utf-8",
            .body = value.dump(-1, ' ', true, Json::error_handler_t::replace) + '\n'};
}

void set_bytes(Json& object, const std::string& name, std::string_view bytes) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string hex;
    for (const char byte : bytes) {
        hex += digits[static_cast<unsigned char>(byte) / 16U];
        hex += digits[static_cast<unsigned char>(byte) % 16U];
    }
    object[name] = bytes;
    object[name + "_hex"] = hex;
}

}  // namespace datacache::web
