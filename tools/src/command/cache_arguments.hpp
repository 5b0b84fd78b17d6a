#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include <datacache/config.hpp>
#include <datacache/datacache.hpp>

#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {

/// $XDG_CACHE_HOME/datacache, or ~/.cache/datacache; empty for a user with no home.
[[nodiscard]] std::filesystem::path default_directory();

/// Throws Error unless the directory is a cache.
void require_cache(const std::filesystem::path& directory);

[[nodiscard]] Choices<Eviction> eviction_choices();

/// What the file, the variables and the flags are laid over.
struct Defaults {
    Options options{.directory = default_directory()};
    std::set<std::string> from_master{};  ///< The keys of those that a master has set.
};

/// Options that are ready for a cache, and where each came from.
struct Setup {
    Options options{};
    std::map<std::string, std::string> origins{};

    [[nodiscard]] bool is_default(const std::string& key) const { return origins.at(key) == "default"; }

    /// Names the options that a master has set, for a failure that they may have caused. Empty if there are
    /// none.
    [[nodiscard]] std::string note_on_master() const;
};

/// `options` are the setup's, or near them. If they are refused, the error has its note on the master.
[[nodiscard]] std::unique_ptr<DataCache> open_cache(const Setup& setup, const Options& options);

/// Opens the directory shared, or alone if it cannot be shared, unless the user has set `shared` either way.
[[nodiscard]] std::unique_ptr<DataCache> open_preferably_shared(const Setup& setup);

/// Opens a cache to fill. A directory that the user never named is shared and gets a quota, and is done
/// without, after a warning, if it is in use or cannot be written.
[[nodiscard]] std::unique_ptr<DataCache> open_to_fill(Setup setup);

/// The arguments that set a cache up. Each subcommand offers those that it has a use for.
class CacheArguments {
public:
    [[nodiscard]] Argument config(const std::string& help = "Read options from this TOML file");
    [[nodiscard]] Argument directory();
    [[nodiscard]] Argument memory();
    [[nodiscard]] Argument quota(
        const std::string& help = "The most to keep on disk (default: 4G, or unlimited with --cache)");
    [[nodiscard]] Argument shared();
    [[nodiscard]] Argument io();
    [[nodiscard]] Argument policy(const std::string& help);
    [[nodiscard]] Argument layout();
    [[nodiscard]] Argument compress();
    [[nodiscard]] Argument plugin();
    [[nodiscard]] Argument key_file(
        const std::string& help = "Encrypt with this key: 32 bytes, or 64 hex digits");

    /// For a subcommand whose first positional argument is the directory, unless --cache names it.
    [[nodiscard]] Argument positional_directory();

    /// Each positional argument that follows that directory.
    [[nodiscard]] Argument operand(const std::string& name, const std::string& help, bool repeats);
    [[nodiscard]] std::vector<std::string> operands() const;

    /// The flags, over the variables, the file and `defaults`. Runs no plug-in.
    /// Throws UsageError for a bad flag, and Error for a bad file or variable.
    [[nodiscard]] Configuration configuration(const Defaults& defaults = {}) const;

    /// The same, with the plug-ins' handlers and a report of background failures.
    [[nodiscard]] Setup setup(const Defaults& defaults = {}) const;

    /// For a directory that must already be a cache. Throws Error if it is not.
    [[nodiscard]] Options existing_cache(bool read_only) const;

    /// Opens such a directory to change it, beside any programs that share it.
    [[nodiscard]] std::unique_ptr<DataCache> open_to_change() const;

private:
    /// `argument`, made to set the option that has this key.
    [[nodiscard]] Argument setting(const std::string& key, Argument argument);

    [[nodiscard]] bool has_flag(std::string_view name) const;

    std::filesystem::path file_;
    std::shared_ptr<const Cipher> key_;
    std::vector<Override> overrides_;
    std::vector<std::string> positionals_;
    bool takes_operands_ = false;
};

}  // namespace datacache::tools
