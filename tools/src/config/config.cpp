#include <datacache/config.hpp>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <sstream>
#include <system_error>

#include <datacache/plugin.hpp>
#ifdef DATACACHE_WITH_BLOSC
#include <datacache/blosc.hpp>
#endif

#include "tools/src/config/keys.hpp"
#include "tools/src/config/toml_file.hpp"

namespace datacache {
namespace {

using config::Assignment;
using config::plugins_key;
using Path = std::filesystem::path;

constexpr const char* file_name = "datacache.toml";

std::string variable(const std::string& name) {
    const char* const value = std::getenv(name.c_str());
    return value != nullptr ? value : "";
}

std::string variable_name(std::string_view key) {
    std::string name = "DATACACHE_";
    for (const char c : key) {
        name += c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
    }
    return name;
}

/// Applies the sources one over another, and remembers where each value came from.
class Layers {
public:
    explicit Layers(const Options& defaults) : result_{.options = defaults} {}

    void add_file(const Path& path, bool may_name_plugins) {
        result_.file = path;
        for (const Assignment& assignment : config::read_toml_file(path)) {
            if (assignment.key == plugins_key && !assignment.texts.empty() && !may_name_plugins) {
                // Playing a study from a stranger's folder must not run the stranger's code.
                throw Error{ErrorCode::permission_denied,
                            assignment.origin +
                                ": a file found in the current folder cannot name plug-ins. "
                                "If you trust it, name it with --config or DATACACHE_CONFIG"};
            }
            apply(assignment, path.parent_path());
        }
    }

    void add_environment() {
        for (const config::Key& key : config::keys()) {
            const std::string name = variable_name(key.name);
            if (const std::string text = variable(name); !text.empty()) {
                apply({key.name, {text}, false, name}, {});
            }
        }

        Assignment plugins{std::string{plugins_key}, {}, true, variable_name(plugins_key)};
        std::istringstream list{variable(plugins.origin)};
        for (std::string path; std::getline(list, path, ':');) {
            plugins.texts.push_back(path);
        }
        if (!plugins.texts.empty()) {
            apply(plugins, {});
        }
    }

    void add_overrides(const std::vector<Override>& overrides) {
        Assignment plugins{std::string{plugins_key}, {}, true, ""};
        for (const Override& given : overrides) {
            if (given.key == plugins_key) {
                plugins.texts.push_back(given.text);
                plugins.origin = given.origin;
            } else {
                apply({given.key, {given.text}, false, given.origin}, {});
            }
        }
        if (!plugins.texts.empty()) {
            apply(plugins, {});
        }
    }

    Configuration finish() && {
        if (result_.options.memory_low_mark > result_.options.memory_high_mark) {
            const std::string& origin =
                origins_[origins_.contains("memory_low_mark") ? "memory_low_mark" : "memory_high_mark"];
            throw Error{ErrorCode::invalid_argument, origin + ": memory_low_mark is above memory_high_mark"};
        }

        result_.values = describe_options(result_.options);
        ConfigValue plugins{std::string{plugins_key},
                            std::vector<std::string>{result_.plugins.begin(), result_.plugins.end()}};
        for (const Path& plugin : result_.plugins) {
            plugins.text.append(plugins.text.empty() ? "" : ":").append(plugin);
        }
        result_.values.push_back(std::move(plugins));

        for (ConfigValue& value : result_.values) {
            value.origin = origins_.try_emplace(value.key, value.origin).first->second;
        }
        return std::move(result_);
    }

private:
    void apply(const Assignment& assignment, const Path& folder) {
        std::string context = assignment.origin + ": ";
        try {
            if (assignment.key == plugins_key) {
                set_plugins(assignment.texts, folder);
            } else {
                const config::Key& key = config::find_key(assignment.key);
                context += key.name + ": ";
                if (assignment.is_list) {
                    throw Error{ErrorCode::invalid_argument, "it takes one value, not a list"};
                }
                key.set(result_.options, assignment.texts.front(), folder);
            }
        } catch (const Error& error) {
            throw Error{error.code(), context + error.what()};
        }
        origins_[assignment.key] = assignment.origin;
    }

    void set_plugins(const std::vector<std::string>& paths, const Path& folder) {
        result_.plugins.clear();
        for (const std::string& path : paths) {
            if (!path.empty()) {
                result_.plugins.push_back(config::parse_path(path, folder));
            }
        }
    }

    Configuration result_;
    std::map<std::string, std::string> origins_;
};

void add_first_file(Layers& layers, const ConfigSources& sources) {
    const Path named =
        sources.file.empty() && sources.environment ? Path{variable("DATACACHE_CONFIG")} : sources.file;
    if (!named.empty()) {
        layers.add_file(named, true);
        return;
    }

    const std::vector<Path> search_path = config_search_path();
    for (const Path& candidate : search_path) {
        if (std::error_code ignored; std::filesystem::is_regular_file(candidate, ignored)) {
            layers.add_file(candidate, &candidate != &search_path.front());
            return;
        }
    }
}

}  // namespace

std::vector<Path> config_search_path() {
    std::vector<Path> path{file_name};
    Path user_folder = variable("XDG_CONFIG_HOME");
    if (!user_folder.is_absolute()) {
        user_folder = Path{variable("HOME")} / ".config";
    }
    if (user_folder.is_absolute()) {
        path.push_back(user_folder / "datacache" / file_name);
    }
    path.push_back(Path{"/etc/datacache"} / file_name);
    return path;
}

std::vector<ConfigValue> describe_options(const Options& options) {
    std::vector<ConfigValue> values;
    for (const config::Key& key : config::keys()) {
        values.push_back({key.name, false});
        key.describe(options, values.back());
    }
    return values;
}

Configuration load_configuration(const ConfigSources& sources) {
    Layers layers{sources.defaults};
    add_first_file(layers, sources);
    if (sources.environment) {
        layers.add_environment();
    }
    layers.add_overrides(sources.overrides);

    Configuration configuration = std::move(layers).finish();
#ifdef DATACACHE_WITH_BLOSC
    if (!configuration.options.codec) {
        configuration.options.codec = blosc_codec();
    }
#endif
    return configuration;
}

Options load_options(const ConfigSources& sources) {
    Configuration configuration = load_configuration(sources);
    std::vector<std::shared_ptr<const ObjectHandler>>& handlers = configuration.options.handlers;
    for (const Path& plugin : configuration.plugins) {
        std::ranges::move(load_plugin(plugin), std::back_inserter(handlers));
    }
    return std::move(configuration.options);
}

Options load_options(const Path& file) {
    return load_options(ConfigSources{.file = file});
}

}  // namespace datacache
