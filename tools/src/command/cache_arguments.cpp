#include "tools/src/command/cache_arguments.hpp"

#include <cstdlib>
#include <mutex>
#include <set>

#include <datacache/plugin.hpp>
#include <datacache/units.hpp>
#ifdef DATACACHE_HAS_BLOSC
#include <datacache/blosc.hpp>
#endif

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

namespace fs = std::filesystem;

/// A failing disk says the same of every item, so each kind of failure is told once.
std::function<void(const Error&)> make_error_report() {
    struct Told {
        std::mutex mutex;
        std::set<ErrorCode> codes;
    };
    return [told = std::make_shared<Told>()](const Error& error) {
        const std::lock_guard lock{told->mutex};
        if (told->codes.insert(error.code()).second) {
            print_error(std::string{"warning: "} + error.what());
        }
    };
}

void require_cache(const fs::path& directory) {
    if (directory.empty()) {
        throw UsageError{"name the cache directory"};
    }
    std::error_code error;
    if (fs::is_directory(directory / "v1", error)) {
        return;
    }
    if (error == std::errc::permission_denied) {
        throw Error{ErrorCode::permission_denied, directory.string() + ": " + error.message()};
    }
    const bool exists = fs::exists(directory, error);
    throw Error{
        ErrorCode::invalid_argument,
        directory.string() + (exists ? " is not a cache directory: it has no v1 folder" : " does not exist")};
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

template <class T>
std::function<void(T)> CacheArguments::setter(T Options::* member) {
    return [this, member](T value) {
        settings_.emplace_back([member, value](Options& options) { options.*member = value; });
    };
}

Argument CacheArguments::directory() {
    return {"--cache", "DIR", "The cache directory (default: ~/.cache/datacache)",
            [this](const std::string& path) { directory_ = path; }};
}

Argument CacheArguments::memory() {
    return {"--memory", "SIZE", "The memory budget (default: a quarter of the machine's)",
            [set = setter(&Options::memory_limit)](const std::string& text) {
                const std::uint64_t bytes = parse_size(text);
                if (bytes == 0) {
                    throw Error{ErrorCode::invalid_argument, "the budget cannot be 0"};
                }
                set(bytes);
            }};
}

Argument CacheArguments::quota(const std::string& help) {
    return {"--quota", "SIZE", help,
            [set = setter(&Options::disk_quota)](const std::string& text) { set(parse_size(text)); }};
}

Argument CacheArguments::io() {
    return choice<Io>("--io", "The I/O engine (default: auto)",
                      {{"auto", Io::automatic}, {"uring", Io::uring}, {"portable", Io::portable}},
                      setter(&Options::io));
}

Argument CacheArguments::policy() {
    return choice("--policy", "What leaves memory first (default: adaptive)", eviction_choices(),
                  setter(&Options::eviction));
}

Argument CacheArguments::layout() {
    return choice<Layout>("--layout", "How new records lie on disk (default: automatic)",
                          {{"automatic", Layout::automatic},
                           {"distinct", Layout::distinct},
                           {"common", Layout::common},
                           {"blocked", Layout::blocked}},
                          setter(&Options::layout));
}

Argument CacheArguments::compress() {
    Argument argument = choice("--compress", "Compress new records, with LZ4 unless you say",
                               named({Compression::lz4, Compression::zstd, Compression::none}),
                               setter(&Options::compression));
    argument.implied = "lz4";
    return argument;
}

Argument CacheArguments::plugin() {
    return {.name = "--plugin",
            .value_name = "FILE",
            .help = "Load handlers from a shared library; may be repeated",
            .take = [this](const std::string& path) { plugins_.push_back(path); },
            .repeats = true};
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
    return {positionals_.begin() + (directory_ || positionals_.empty() ? 0 : 1), positionals_.end()};
}

Options CacheArguments::options(Options defaults) const {
    Options options = std::move(defaults);
    options.on_error = make_error_report();
#ifdef DATACACHE_HAS_BLOSC
    options.codec = blosc_codec();
#endif

    if (names_a_directory()) {
        options.directory = directory_ ? *directory_ : positionals_.front();
    }
    for (const auto& apply : settings_) {
        apply(options);
    }
    for (const std::string& path : plugins_) {
        for (auto& handler : load_plugin(path)) {
            options.handlers.push_back(std::move(handler));
        }
    }
    return options;
}

Options CacheArguments::existing_cache(bool read_only) const {
    if (!takes_operands_ && !operands().empty()) {
        throw UsageError{"name the directory once: as DIR or with --cache"};
    }
    Options result = options({.directory = default_directory(), .read_only = read_only});
    require_cache(result.directory);
    return result;
}

}  // namespace datacache::tools
