#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace datacache::config {

/// U+FFFD, which stands for bytes that make no character: those of a legacy code page, say.
inline constexpr std::string_view unreadable_character = "\xEF\xBF\xBD";

/// The file as UTF-8 with "\n" line ends, from UTF-8, UTF-16 or UTF-32 with any line ends.
/// Throws Error if it cannot be read, or is larger than 1 MiB.
[[nodiscard]] std::string read_text_file(const std::filesystem::path& path);

}  // namespace datacache::config
