#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// Makes text of numbers, and of ids, paths and keys, which are arbitrary bytes.

namespace datacache::tools {

[[nodiscard]] bool is_utf8(std::string_view bytes) noexcept;

/// Writes control characters, changes of direction and bytes that are not UTF-8 as \xNN.
[[nodiscard]] std::string printable(std::string_view bytes);

[[nodiscard]] std::string to_hex(std::string_view bytes);

/// Throws Error (invalid_argument) unless `hex` is pairs of hexadecimal digits.
[[nodiscard]] std::string from_hex(std::string_view hex);

/// The parts between the separators, empty ones too, without the spaces that begin them.
[[nodiscard]] std::vector<std::string> split(const std::string& list, char separator);

/// "1,234,567".
[[nodiscard]] std::string format_count(std::uint64_t count);

/// "1 frame", "2 frames".
[[nodiscard]] std::string format_count(std::uint64_t count, std::string_view noun);

[[nodiscard]] std::string format_fixed(double value, int decimals);

}  // namespace datacache::tools
