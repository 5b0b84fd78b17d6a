#include "tools/src/command/cache_arguments.hpp"

#include <algorithm>
#include <cstdlib>
#include <mutex>

#include <datacache/plugin.hpp>

#include "tools/src/command/key_file.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

namespace fs = std::filesystem;

/// A directory that the user never named must not grow without limit.
constexpr std::uint64_t default_directory_quota = std::uint64_t{4} << 30;

/// A failing disk says the same of every item, so each kind of failure is told once.
std::function<void(const Error&)> make_error_report() {
    struct Told {
        std::mutex mutex;
        std::set<ErrorCode> codes;
    };
    return [told = std::make_shared<Told>()](const Error& error) {
        const std::lock_guard lock{told->mutex};
        if (told->codes.insert(error.code()).second) {
            print_warning(error.what());
        }
    };
}

bool says_directory_is_unusable(ErrorCode code) noexcept {
    return code == ErrorCode::directory_in_use || code == ErrorCode::permission_denied ||
           code == ErrorCode::read_only || code == ErrorCode::io_error;
}

}  // namespace

fs::path default_directory() {
    if (const char* const cache_home = std::getenv("XDG_CACHE_HOME");
        cache_home != nullptr && *cache_home == '/') {
        return fs::path{cache_home} / "datacache";
    }
    const char* const home = std::getenv("HOME");
    return home != nullptr && *home == '/' ? fs::path{home} / ".cache" / "datacache" : fs::path{};
}

Choices<Eviction> eviction_choices() {
    return named(
        {Eviction::adaptive, Eviction::lru, Eviction::fifo, Eviction::lfu, Eviction::size, Eviction::none});
}

void require_cache(const fs::path& directory) {
    if (directory.empty()) {
        throw UsageError{"name the cache directory"};
    }
    std::error_code error;
    if (fs::is_directory(directory / "v2", error) || fs::is_directory(directory / "v1", error)) {
        return;
    }
    if (error == std::errc::permission_denied) {
        throw Error{ErrorCode::permission_denied, directory.string() + ": " + error.message()};
    }
    const bool exists = fs::exists(directory, error);
    throw Error{ErrorCode::invalid_argument,
                directory.string() +
                    (exists ? " is not a cache directory: it has no v2 or v1 folder" : " does not exist")};
}

std::string Setup::note_on_master() const {
    std::string keys;
    for (const auto& [key, origin] : origins) {
        if (origin == "master") {
            keys.append(keys.empty() ? "" : ", ").append(key);
        }
    }
    return keys.empty() ? "" : "the master sets " + keys + ": see datacache config --master";
}

std::unique_ptr<DataCache> open_cache(const Setup& setup, const Options& options) {
    try {
        return std::make_unique<DataCache>(options);
    } catch (const Error& error) {
        const std::string note = setup.note_on_master();
        if (note.empty() || says_directory_is_unusable(error.code())) {
            throw;
        }
        throw Error{error.code(), std::string{error.what()} + " (" + note + ")"};
    }
}

std::unique_ptr<DataCache> open_preferably_shared(const Setup& setup) {
    Options options = setup.options;
    if (setup.is_default("shared") && !options.directory.empty() && !options.read_only) {
        try {
            options.shared = true;
            return open_cache(setup, options);
        } catch (const Error& error) {
            // A full disk has no room for the shared file.
            if (error.code() != ErrorCode::unsupported && error.code() != ErrorCode::disk_full) {
                throw;
            }
        }
    }
    return open_cache(setup, setup.options);
}

std::unique_ptr<DataCache> open_to_fill(Setup setup) {
    Options& options = setup.options;
    if (!setup.is_default("directory")) {
        return open_cache(setup, options);
    }

    if (setup.is_default("disk_quota")) {
        options.disk_quota = default_directory_quota;
    }
    try {
        return open_preferably_shared(setup);
    } catch (const Error& error) {
        if (!says_directory_is_unusable(error.code())) {
            throw;
        }
        print_warning(std::string{"going on with no disk: "} + error.what());
    }
    options.directory.clear();
    options.shared = false;
    return open_cache(setup, options);
}

Argument CacheArguments::setting(const std::string& key, Argument argument) {
    argument.take = [this, key, name = argument.name](const std::string& text) {
        overrides_.push_back({key, text, name});
    };
    return argument;
}

bool CacheArguments::has_flag(std::string_view name) const {
    return std::ranges::count(overrides_, name, &Override::origin) > 0;
}

Argument CacheArguments::config(const std::string& help) {
    return {"--config", "FILE", help, [this](const std::string& path) { file_ = path; }};
}

Argument CacheArguments::directory() {
    return setting("directory", {"--cache", "DIR", "The cache directory (default: ~/.cache/datacache)"});
}

Argument CacheArguments::memory() {
    return setting("memory_limit",
                   {"--memory", "SIZE", "The memory budget (default: a quarter of the machine's)"});
}

Argument CacheArguments::quota(const std::string& help) {
    return setting("disk_quota", {"--quota", "SIZE", help});
}

Argument CacheArguments::shared() {
    return {.name = "--shared",
            .help = "Share the directory with other programs, as the default one is",
            .take = [this](const std::string&) { overrides_.push_back({"shared", "true", "--shared"}); }};
}

Argument CacheArguments::io() {
    return setting(
        "io",
        {.name = "--io", .help = "The I/O engine (default: auto)", .choices = {"auto", "uring", "portable"}});
}

Argument CacheArguments::policy(const std::string& help) {
    return setting("eviction", choice("--policy", help, eviction_choices(), [](Eviction) {}));
}

Argument CacheArguments::layout() {
    return setting("layout", {.name = "--layout",
                              .help = "How new records lie on disk (default: automatic)",
                              .choices = {"automatic", "distinct", "common", "blocked"}});
}

Argument CacheArguments::compress() {
    return setting("compression", {.name = "--compress",
                                   .help = "Compress new records, with LZ4 unless you say",
                                   .choices = {"lz4", "zstd", "none"},
                                   .implied = "lz4"});
}

Argument CacheArguments::plugin() {
    return setting("plugins", {.name = "--plugin",
                               .value_name = "FILE",
                               .help = "Load handlers from a shared library; may be repeated",
                               .repeats = true});
}

Argument CacheArguments::key_file(const std::string& help) {
    return key_file_option("--key-file", help, key_);
}

Argument CacheArguments::positional_directory() {
    return {.name = "DIR",
            .help = "The cache directory; leave it out with --cache",
            .take = [this](const std::string& word) { positionals_.push_back(word); }};
}

Argument CacheArguments::operand(const std::string& name, const std::string& help, bool repeats) {
    takes_operands_ = true;
    return {.name = name, .help = help, .take = positional_directory().take, .repeats = repeats};
}

std::vector<std::string> CacheArguments::operands() const {
    return {positionals_.begin() + (has_flag("--cache") || positionals_.empty() ? 0 : 1), positionals_.end()};
}

Configuration CacheArguments::configuration(const Defaults& defaults) const {
    if (!takes_operands_ && !operands().empty()) {
        throw UsageError{"name the directory once: as DIR or with --cache"};
    }
    ConfigSources sources{.defaults = defaults.options, .file = file_, .overrides = overrides_};
    if (!positionals_.empty() && !has_flag("--cache")) {
        sources.overrides.push_back({"directory", positionals_.front(), "DIR"});
    }

    Configuration result;
    try {
        result = load_configuration(sources);
    } catch (const Error& error) {
        const std::string_view message = error.what();
        if (has_flag(message.substr(0, message.find(':')))) {
            throw UsageError{error.what()};
        }
        throw;
    }
    if (has_flag("--memory") && result.options.memory_limit == 0) {
        throw UsageError{"--memory: the budget cannot be 0"};
    }

    for (ConfigValue& value : result.values) {
        if (value.origin == "default" && defaults.from_master.contains(value.key)) {
            value.origin = "master";
        }
    }
    return result;
}

Setup CacheArguments::setup(const Defaults& defaults) const {
    const Configuration loaded = configuration(defaults);
    Setup result{loaded.options};
    result.options.on_error = make_error_report();
    result.options.cipher = key_;
    for (const fs::path& plugin : loaded.plugins) {
        std::ranges::move(load_plugin(plugin), std::back_inserter(result.options.handlers));
    }
    for (const ConfigValue& value : loaded.values) {
        result.origins[value.key] = value.origin;
    }
    return result;
}

Options CacheArguments::existing_cache(bool read_only) const {
    Options options = setup().options;
    options.read_only = options.read_only || read_only;
    options.shared = options.shared && !read_only;  // Only to look, it need not keep a lone writer out.
    require_cache(options.directory);
    return options;
}

std::unique_ptr<DataCache> CacheArguments::open_to_change() const {
    const Setup given = setup();
    require_cache(given.options.directory);
    return open_preferably_shared(given);
}

}  // namespace datacache::tools
