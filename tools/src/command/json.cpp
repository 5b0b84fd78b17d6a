#include "tools/src/command/json.hpp"

#include <iostream>
#include <nlohmann/json.hpp>

#include "tools/src/command/text.hpp"

namespace datacache::tools {

struct Json::Value {
    nlohmann::ordered_json json;
};

Json::Json() : value_{std::make_shared<Value>()} {}

Json::Json(bool value) : Json{} {
    value_->json = value;
}

Json::Json(double value) : Json{} {
    value_->json = value;
}

Json::Json(std::uint64_t value) : Json{} {
    value_->json = value;
}

Json::Json(std::string_view text) : Json{} {
    value_->json = std::string{text};
}

Json Json::object(std::initializer_list<std::pair<std::string_view, Json>> members) {
    Json object;
    object.value_->json = nlohmann::ordered_json::object();
    for (const auto& [name, value] : members) {
        object.set(name, value);
    }
    return object;
}

Json Json::array() {
    Json array;
    array.value_->json = nlohmann::ordered_json::array();
    return array;
}

void Json::set(std::string_view name, const Json& value) {
    value_->json[std::string{name}] = value.value_->json;
}

void Json::set_bytes(std::string_view name, std::string_view bytes) {
    set(name, bytes);
    if (!is_utf8(bytes)) {
        set(std::string{name} + "_hex", to_hex(bytes));
    }
}

void Json::push_back(const Json& value) {
    value_->json.push_back(value.value_->json);
}

std::string Json::text() const {
    return value_->json.dump(-1, ' ', true, nlohmann::ordered_json::error_handler_t::replace);
}

void print(const Json& json) {
    std::cout << json.text() << '\n';
}

}  // namespace datacache::tools
