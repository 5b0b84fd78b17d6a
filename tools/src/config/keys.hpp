#pragma once

#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include <datacache/config.hpp>

namespace datacache::config {

/// An option's name, and its way to and from text.
struct Key {
    std::string name;

    /// A relative path starts from `folder`. Throws Error (invalid_argument).
    std::function<void(Options& options, std::string_view text, const std::filesystem::path& folder)> set;

    /// Fills in the value and its text.
    std::function<void(const Options& options, ConfigValue& out)> describe;
};

/// The one key that is not a field of Options.
inline constexpr std::string_view plugins_key = "plugins";

[[nodiscard]] std::span<const Key> keys();

/// Throws Error (invalid_argument), which suggests the nearest key.
[[nodiscard]] const Key& find_key(std::string_view name);

/// Expands a leading "~/", and makes a relative path start from `folder`.
[[nodiscard]] std::filesystem::path parse_path(std::string_view text, const std::filesystem::path& folder);

}  // namespace datacache::config
