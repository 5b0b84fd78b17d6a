#pragma once

#include <charconv>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// Small helpers for the ASCII text of protocols. None depends on the locale.

namespace datacache::remote {

[[nodiscard]] std::string lower_case(std::string_view text);
[[nodiscard]] std::string_view trimmed(std::string_view text) noexcept;

/// What comes before the first `separator`, and what after it. With none, the second is empty.
[[nodiscard]] std::pair<std::string_view, std::string_view> cut(std::string_view text,
                                                                char separator) noexcept;

/// Leaves out empty pieces.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text, char separator);

/// Escapes spaces, control characters, what is not ASCII, and the characters of `also`.
[[nodiscard]] std::string percent_encode(std::string_view text, std::string_view also = {});
[[nodiscard]] std::string percent_decode(std::string_view text);

/// The byte that `text` begins by escaping, as in "%20".
[[nodiscard]] std::optional<char> leading_escape(std::string_view text) noexcept;

/// Nothing unless all of the text is the number.
template <class Number>
[[nodiscard]] std::optional<Number> to_number(std::string_view text) noexcept {
    Number value{};
    const char* const first = text.data();
    const auto [end, error] = std::from_chars(first, first + text.size(), value);
    return error == std::errc{} && end == first + text.size() ? std::optional{value} : std::nullopt;
}

[[nodiscard]] inline std::string_view text_of(std::span<const std::byte> bytes) noexcept {
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

[[nodiscard]] inline std::span<const std::byte> bytes_of(std::string_view text) noexcept {
    return std::as_bytes(std::span{text});
}

}  // namespace datacache::remote
