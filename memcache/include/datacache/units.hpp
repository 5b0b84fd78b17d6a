#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include <datacache/export.hpp>

// Quantities as people type and read them. The parsers ignore case and surrounding spaces, and throw Error
// (invalid_argument) with a message that quotes the text.

namespace datacache {

/// Binary, however it is spelt: "32M", "32 MiB", "32mb", "0.5g", plain bytes, or "unlimited".
[[nodiscard]] DATACACHE_API std::uint64_t parse_size(std::string_view text);

/// "250ms", "90s", "1.5h", "1h 30m", "2 days" or plain seconds. "never" is milliseconds::max().
[[nodiscard]] DATACACHE_API std::chrono::milliseconds parse_duration(std::string_view text);

/// A whole number from `least` to `most`.
[[nodiscard]] DATACACHE_API std::uint64_t parse_count(std::string_view text, std::uint64_t least,
                                                      std::uint64_t most);

/// Rounded: "512 B", "31.5 MiB", "4 GiB", "unlimited".
[[nodiscard]] DATACACHE_API std::string format_size(std::uint64_t bytes);

/// Rounded: "250 ms", "1.5 h", "never".
[[nodiscard]] DATACACHE_API std::string format_duration(std::chrono::milliseconds duration);

}  // namespace datacache
