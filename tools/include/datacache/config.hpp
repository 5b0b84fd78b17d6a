#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include <datacache/export.hpp>
#include <datacache/options.hpp>

// Options from a TOML file, the environment and a program's flags. See docs/configuration.md.
// A failure is an Error that names the file and line, the variable or the flag.

namespace datacache {

/// One option's value, as text, from a flag or the like.
struct Override {
    std::string key;
    std::string text;
    std::string origin = "a flag";  ///< For messages, such as "--memory".
};

/// Where options come from. Each of these beats those above it.
struct ConfigSources {
    Options defaults{};

    /// Empty: the file that DATACACHE_CONFIG names, or the first on `config_search_path`, if there is one.
    std::filesystem::path file{};

    /// The DATACACHE_* variables.
    bool environment = true;

    std::vector<Override> overrides{};
};

/// An option's effective value.
struct ConfigValue {
    std::string key;

    /// Sizes are in bytes, and times in seconds.
    std::variant<bool, std::uint64_t, double, std::string, std::vector<std::string>> value;

    /// Exact, and as a person would write it, such as "384 MiB".
    std::string text{};

    /// "default", "FILE:LINE", a variable's name, or an Override's origin.
    std::string origin = "default";
};

struct Configuration {
    Options options{};                             ///< With the Blosc codec, in a build that has it.
    std::vector<std::filesystem::path> plugins{};  ///< Named, and not loaded yet.
    std::filesystem::path file{};                  ///< Empty if there was none.
    std::vector<ConfigValue> values{};
};

/// Reads the sources, and runs no plug-in.
[[nodiscard]] DATACACHE_API Configuration load_configuration(const ConfigSources& sources = {});

/// Options that are ready for a DataCache, with the handlers of the plug-ins that they name.
[[nodiscard]] DATACACHE_API Options load_options(const ConfigSources& sources);
[[nodiscard]] DATACACHE_API Options load_options(const std::filesystem::path& file = {});

/// The current folder's datacache.toml, then the user's, then the system's.
[[nodiscard]] DATACACHE_API std::vector<std::filesystem::path> config_search_path();

/// Every option that a file can set, with its value in `options`.
[[nodiscard]] DATACACHE_API std::vector<ConfigValue> describe_options(const Options& options);

}  // namespace datacache
