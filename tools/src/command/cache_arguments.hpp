#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include <datacache/options.hpp>

#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {

/// $XDG_CACHE_HOME/datacache, or ~/.cache/datacache; empty for a user with no home.
[[nodiscard]] std::filesystem::path default_directory();

[[nodiscard]] Choices<Eviction> eviction_choices();

/// The arguments that set a cache up. Each subcommand offers those that it has a use for.
class CacheArguments {
public:
    [[nodiscard]] Argument directory();
    [[nodiscard]] Argument memory();
    [[nodiscard]] Argument quota(const std::string& help);
    [[nodiscard]] Argument io();
    [[nodiscard]] Argument policy();
    [[nodiscard]] Argument layout();
    [[nodiscard]] Argument compress();
    [[nodiscard]] Argument plugin();

    /// For a subcommand whose first positional argument is the directory, unless --cache names it.
    [[nodiscard]] Argument positional_directory();

    /// Each positional argument that follows that directory.
    [[nodiscard]] Argument operand(const std::string& name, const std::string& help, bool repeats);
    [[nodiscard]] std::vector<std::string> operands() const;

    [[nodiscard]] bool names_a_directory() const noexcept { return directory_ || !positionals_.empty(); }

    /// The arguments that were given, laid over `defaults`, with the codec, the plug-ins' handlers, and a
    /// report of background failures. Throws Error (bad_plugin).
    [[nodiscard]] Options options(Options defaults = {}) const;

    /// The same for a directory that must already be a cache. Throws Error if it is not.
    [[nodiscard]] Options existing_cache(bool read_only) const;

private:
    template <class T>
    std::function<void(T)> setter(T Options::* member);

    std::optional<std::string> directory_;
    std::vector<std::string> positionals_;
    bool takes_operands_ = false;
    std::vector<std::string> plugins_;
    std::vector<std::function<void(Options&)>> settings_;
};

}  // namespace datacache::tools
