#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/master.hpp"
#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

constexpr const char* config_footer =
    "Flags beat DATACACHE_* variables, which beat the file, which beats the master and the defaults.\n"
    "The file is that of --config or DATACACHE_CONFIG, or else the first datacache.toml in the current\n"
    "folder, ~/.config/datacache and /etc/datacache. The defaults shown are the library's: where none\n"
    "is set, the other subcommands use the directory ~/.cache/datacache, and play the policy adaptive.\n\n"
    "Examples:\n"
    "  datacache config --config viewer.toml --json\n"
    "  datacache config --master redis://master.example --set memory_limit=512M";

struct ValueToJson {
    template <class Value>
    Json operator()(const Value& value) const {
        return value;
    }

    Json operator()(const std::vector<std::string>& texts) const {
        Json list = Json::array();
        for (const std::string& text : texts) {
            list.push_back(text);
        }
        return list;
    }
};

void print_values(const std::vector<ConfigValue>& values, Format format) {
    Json json = Json::object();
    Table table{"lll"};
    table.add({"OPTION", "VALUE", "SOURCE"});
    for (const ConfigValue& value : values) {
        json.set(value.key, Json::object({{"value", std::visit(ValueToJson{}, value.value)},
                                          {"text", value.text},
                                          {"source", value.origin}}));
        table.add({value.key, value.text.empty() ? "(none)" : value.text, value.origin});
    }

    if (format == Format::json) {
        print(json);
    } else {
        table.print();
    }
}

class ShowConfig final : public Subcommand {
public:
    Usage describe() override {
        return {"config",
                "Show each option's value and where it came from, or set one on a master",
                config_footer,
                {cache_.key_file("Check this key; nothing here is encrypted"),
                 cache_.config(),
                 master_argument("Show this Redis master's settings too", master_url_),
                 {.name = "--set",
                  .value_name = "KEY=VALUE",
                  .help = "Store a setting on the master; may be repeated",
                  .take = [this](const std::string& assignment) { take_assignment(assignment); },
                  .repeats = true},
                 {.name = "--unset",
                  .value_name = "KEY",
                  .help = "Remove a setting from the master, before any is stored; may be repeated",
                  .take = [this](const std::string& key) { changes_.insert(changes_.begin(), {key}); },
                  .repeats = true},
                 cache_.directory(),
                 cache_.memory(),
                 cache_.quota("The most to keep on disk"),
                 cache_.shared(),
                 cache_.policy("What leaves memory first"),
                 cache_.io(),
                 cache_.layout(),
                 cache_.compress(),
                 cache_.plugin()}};
    }

    Exit run(Format format) override {
        if (master_url_.empty() && !changes_.empty()) {
            throw UsageError{"--set and --unset need --master"};
        }
        print_values(
            master_url_.empty() ? cache_.configuration({.options = {}}).values : values_with_master(),
            format);
        return Exit::success;
    }

private:
    void take_assignment(const std::string& assignment) {
        const std::size_t equals = assignment.find('=');
        if (equals == std::string::npos) {
            throw Error{ErrorCode::invalid_argument, "'" + assignment + "' is not KEY=VALUE"};
        }
        changes_.push_back({assignment.substr(0, equals), assignment.substr(equals + 1)});
    }

    /// The options, and then the master's settings that are not options.
    [[nodiscard]] std::vector<ConfigValue> values_with_master() const {
        const MasterSettings master = change_master_settings(master_url_, changes_);
        std::vector<ConfigValue> values = cache_.configuration(master.defaults).values;
        for (const auto& [key, text] : master.stored) {
            if (!master.defaults.from_master.contains(key)) {
                // The master's `compression` is that of its values, not the option for the disk.
                values.push_back({key == "compression" ? "master_compression" : key, text, text, "master"});
            }
        }
        return values;
    }

    CacheArguments cache_;
    std::string master_url_;
    std::vector<SettingChange> changes_;
};

}  // namespace

std::unique_ptr<Subcommand> make_config() {
    return std::make_unique<ShowConfig>();
}

}  // namespace datacache::tools
