#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

namespace datacache::tools {

/// A JSON value to print. It keeps nlohmann-json, which is slow to compile, in one source file.
/// Copies share their value.
class Json {
public:
    Json();  ///< null
    Json(bool value);
    Json(double value);
    Json(std::uint64_t value);

    /// Bytes that are not UTF-8 print as U+FFFD.
    Json(std::string_view text);
    Json(const std::string& text) : Json{std::string_view{text}} {}
    Json(const char* text) : Json{std::string_view{text}} {}

    template <std::unsigned_integral Count>
    Json(Count value) : Json{static_cast<std::uint64_t>(value)} {}

    [[nodiscard]] static Json object(std::initializer_list<std::pair<std::string_view, Json>> members = {});
    [[nodiscard]] static Json array();

    void set(std::string_view name, const Json& value);

    /// Sets `name` to the text and, if that loses bytes, `name_hex` to them all.
    void set_bytes(std::string_view name, std::string_view bytes);

    void push_back(const Json& value);

    /// On one line, in ASCII, so that it is safe on a terminal.
    [[nodiscard]] std::string text() const;

private:
    struct Value;
    std::shared_ptr<Value> value_;
};

/// To standard output, as a line.
void print(const Json& json);

}  // namespace datacache::tools
