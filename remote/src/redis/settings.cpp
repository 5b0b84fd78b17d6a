#include "remote/src/redis/settings.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <functional>
#include <optional>
#include <utility>

#include <datacache/units.hpp>

namespace datacache::redis {
namespace {

using namespace std::chrono_literals;

/// How values of one kind are written. `parse` refuses by throwing Error, or by returning nothing.
template <class T>
struct Syntax {
    std::string expects;
    std::function<std::optional<T>(std::string_view)> parse;
    std::function<std::string(const T&)> show;
};

std::optional<std::size_t> index_among(const std::vector<std::string_view>& words, std::string_view text) {
    const auto same_letter = [](char a, char b) { return a == (b >= 'A' && b <= 'Z' ? b - 'A' + 'a' : b); };
    for (std::size_t index = 0; index < words.size(); ++index) {
        if (std::ranges::equal(words[index], text, same_letter)) {
            return index;
        }
    }
    return std::nullopt;
}

/// `names` are in the enumerators' order.
template <class Enum>
Syntax<Enum> one_of(const std::vector<std::string_view>& names) {
    std::string expects{names.front()};
    for (std::size_t index = 1; index < names.size(); ++index) {
        expects.append(index + 1 < names.size() ? ", " : " or ").append(names[index]);
    }
    return {expects,
            [names](std::string_view text) {
                const std::optional<std::size_t> index = index_among(names, text);
                return index ? std::optional{static_cast<Enum>(*index)} : std::nullopt;
            },
            [names](Enum value) { return std::string{names.at(static_cast<std::size_t>(value))}; }};
}

Syntax<bool> yes_or_no() {
    return {"true or false",
            [](std::string_view text) {
                // A name alone, as in "?versioned", turns its setting on.
                const auto index =
                    index_among({"true", "false", "on", "off", "yes", "no", "1", "0", ""}, text);
                return index ? std::optional{*index % 2 == 0} : std::nullopt;
            },
            [](bool value) { return value ? "true" : "false"; }};
}

std::string exact_duration(Milliseconds time) {
    if (time == never) {
        return "never";
    }
    const bool is_whole = time % 1s == 0ms;
    return std::to_string(is_whole ? time / 1s : time.count()) + (is_whole ? "s" : "ms");
}

Syntax<Milliseconds> duration(Milliseconds least, Milliseconds most = 24h) {
    return {"a duration from " + exact_duration(least) + " to " + exact_duration(most),
            [least, most](std::string_view text) {
                const Milliseconds time = parse_duration(text);
                return time >= least && time <= most ? std::optional{time} : std::nullopt;
            },
            exact_duration};
}

Syntax<std::uint64_t> size(std::uint64_t least = 0) {
    return {least == 0 ? "a size, such as 256M" : "a size above 0, such as 4G",
            [least](std::string_view text) {
                const std::uint64_t bytes = parse_size(text);
                return bytes >= least ? std::optional{bytes} : std::nullopt;
            },
            [](std::uint64_t bytes) -> std::string {
                if (bytes == unlimited) {
                    return "unlimited";
                }
                std::size_t unit = 0;
                for (; bytes != 0 && bytes % 1024 == 0 && unit < 4; ++unit) {
                    bytes /= 1024;
                }
                return std::to_string(bytes) + std::array{"", "K", "M", "G", "T"}[unit];
            }};
}

/// Every client applies it, so it must do for one with a disk. A bare number is more often meant as
/// megabytes.
Syntax<std::uint64_t> budget() {
    constexpr std::uint64_t least = 256 << 10;
    Syntax<std::uint64_t> syntax = size();
    syntax.expects = "a size of at least 256K, such as 512M, or 0";
    syntax.parse = [](std::string_view text) {
        const std::uint64_t bytes = parse_size(text);
        return bytes == 0 || bytes >= least ? std::optional{bytes} : std::nullopt;
    };
    return syntax;
}

Syntax<std::uint64_t> count(std::uint64_t least, std::uint64_t most) {
    const auto show = [](std::uint64_t value) {
        return value == unlimited ? "unlimited" : std::to_string(value);
    };
    return {"a number from " + show(least) + " to " + show(most),
            [least, most](std::string_view text) {
                return most == unlimited && text == "unlimited" ? most : parse_count(text, least, most);
            },
            show};
}

std::string shortest_decimal(double value) {
    std::array<char, 32> text{};
    return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

Syntax<double> fraction(double most = 1, double above = 0) {
    return {"a number above " + shortest_decimal(above) + ", and at most " + shortest_decimal(most),
            [most, above](std::string_view text) {
                double value = 0;
                const char* const stop = std::from_chars(text.data(), text.data() + text.size(), value).ptr;
                const bool is_number = stop == text.data() + text.size();
                return is_number && value > above && value <= most ? std::optional{value} : std::nullopt;
            },
            shortest_decimal};
}

Syntax<std::string> short_text() {
    return {"up to 256 bytes",
            [](std::string_view text) {
                return text.size() <= 256 ? std::optional{std::string{text}} : std::nullopt;
            },
            [](const std::string& text) { return text; }};
}

/// All that a setting can change.
struct Tunables : Settings, Options {};

struct SettingRule {
    SettingInfo info;
    std::function<bool(Tunables&, std::string_view)> assign;
    std::function<std::string(const Tunables&)> show;
};

template <class Owner, class T>
SettingRule rule(const char* name, T Owner::* field, const Syntax<T>& syntax,
                 SettingScope scope = std::is_same_v<Owner, Options> ? SettingScope::cache
                                                                     : SettingScope::sharing) {
    const auto assign = [field, parse = syntax.parse](Owner& owner, std::string_view text) {
        try {
            const std::optional<T> value = parse(text);
            owner.*field = value.value_or(owner.*field);
            return value.has_value();
        } catch (const Error&) {
            return false;
        }
    };
    const auto show = [field, show = syntax.show](const Owner& owner) { return show(owner.*field); };
    return {{name, scope, show(Owner{}), syntax.expects}, assign, show};
}

const std::vector<SettingRule>& setting_rules() {
    static const std::vector<SettingRule> rules{
        rule("update", &Settings::update, one_of<Update>({"pull", "push"})),
        rule("events", &Settings::events, yes_or_no()),
        rule("versioned", &Settings::versioned, yes_or_no()),
        rule("put_first", &Settings::put_first, yes_or_no()),
        rule("compression", &Settings::compression, one_of<Compression>({"none", "lz4", "zstd"})),
        rule("max_local_age", &Settings::max_local_age, duration(1ms, never)),
        rule("max_staleness", &Settings::max_staleness, duration(100ms)),
        rule("lease_time", &Settings::lease_time, duration(100ms)),
        rule("lease_wait", &Settings::lease_wait, duration(0ms)),
        rule("timeout", &Settings::timeout, duration(50ms)),
        rule("retries", &Settings::retries, count(0, 1000)),
        rule("retry_delay", &Settings::retry_delay, duration(1ms, 1min)),
        rule("connections", &Settings::connections, count(1, 64)),
        rule("prefix", &Settings::prefix, short_text(), SettingScope::client),
        rule("max_copies", &Settings::max_copies, count(0, 1 << 30), SettingScope::client),

        rule("memory_limit", &Options::memory_limit, budget()),
        rule("memory_fraction", &Options::memory_fraction, fraction(1, 0.0002)),
        rule("memory_high_mark", &Options::memory_high_mark, fraction()),
        rule("memory_low_mark", &Options::memory_low_mark, fraction()),
        rule("max_items", &Options::max_items, count(1, unlimited)),
        rule("allocation_timeout", &Options::allocation_timeout, duration(0ms)),
        rule("pool_idle_time", &Options::pool_idle_time, duration(0ms)),
        rule("keep_footprint_small", &Options::keep_footprint_small, yes_or_no()),
        rule("watch_pressure", &Options::watch_pressure, yes_or_no()),
        rule("eviction", &Options::eviction,
             one_of<Eviction>({"lru", "fifo", "lfu", "size", "none", "adaptive"})),
        rule("disk_quota", &Options::disk_quota, size(1)),
        rule("min_free_disk", &Options::min_free_disk, size()),
        rule("disk_high_mark", &Options::disk_high_mark, fraction()),
        rule("disk_low_mark", &Options::disk_low_mark, fraction(0.95)),
        rule("io", &Options::io, one_of<Io>({"automatic", "uring", "portable"})),
        rule("layout", &Options::layout, one_of<Layout>({"automatic", "distinct", "common", "blocked"})),
        rule("blocked_file_size", &Options::blocked_file_size, size()),
    };
    return rules;
}

/// Safe for a terminal, whoever wrote it.
std::string in_quotes(std::string_view text) {
    std::string shown{text.substr(0, 64)};
    std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '?');
    return '\'' + shown + '\'';
}

const SettingRule& rule_named(std::string_view name, Place place) {
    const SettingScope excluded = place == Place::master ? SettingScope::client : SettingScope::cache;
    std::string names;
    for (const SettingRule& rule : setting_rules()) {
        if (rule.info.scope == excluded) {
            continue;
        }
        if (rule.info.name == name) {
            return rule;
        }
        names.append(names.empty() ? "" : ", ").append(rule.info.name);
    }
    const char* const refusal =
        place == Place::master
            ? " cannot be kept on the master, whose settings name no path or plug-in. These can: "
            : " is not a setting of MasterLocal. These are: ";
    throw Error{ErrorCode::invalid_argument, in_quotes(name) + refusal + names};
}

}  // namespace

std::string normalised_setting(std::string_view name, std::string_view value, Place place) {
    const SettingRule& rule = rule_named(name, place);
    Tunables scratch;
    if (!rule.assign(scratch, value)) {
        throw Error{ErrorCode::invalid_argument,
                    rule.info.name + " must be " + rule.info.expects + ", not " + in_quotes(value)};
    }
    return rule.show(scratch);
}

Options tuned(Options local, const SettingValues& named) {
    Tunables tunables{{}, std::move(local)};
    for (const auto& [name, value] : named) {
        const SettingRule& rule = rule_named(name, Place::master);
        if (rule.show(tunables) == rule.info.default_value) {
            rule.assign(tunables, value);
        }
    }

    // The two marks may come from different places, and a cache refuses to open if they cross.
    if (named.contains("memory_high_mark") || named.contains("memory_low_mark")) {
        tunables.memory_low_mark = std::min(tunables.memory_low_mark, tunables.memory_high_mark);
    }
    return static_cast<Options&&>(tunables);
}

SettingLayers::SettingLayers(const SettingValues& local, SettingValues from_url)
    : from_url_{std::move(from_url)} {
    for (const auto& [name, value] : local) {
        local_[name] = normalised_setting(name, value, Place::client);
    }
    set_from_master({});
}

void SettingLayers::set_from_master(SettingValues named) {
    const std::lock_guard lock{mutex_};
    from_master_ = std::move(named);

    Tunables tunables;
    for (const SettingRule& rule : setting_rules()) {
        rule.assign(tunables, effective(rule.info).value);
    }
    current_ = std::make_shared<const Settings>(static_cast<Settings&&>(tunables));
}

std::shared_ptr<const Settings> SettingLayers::current() const {
    const std::lock_guard lock{mutex_};
    return current_;
}

std::vector<EffectiveSetting> SettingLayers::describe() const {
    const std::lock_guard lock{mutex_};
    std::vector<EffectiveSetting> settings;
    for (const SettingRule& rule : setting_rules()) {
        if (rule.info.scope != SettingScope::cache) {
            settings.push_back(effective(rule.info));
        }
    }
    return settings;
}

std::string SettingLayers::cite(std::string_view name) const {
    const std::lock_guard lock{mutex_};
    const EffectiveSetting setting = effective(rule_named(name, Place::client).info);
    return (setting.origin == "master" ? "the master's setting " : "the setting ") + setting.name + "=" +
           setting.value;
}

EffectiveSetting SettingLayers::effective(const SettingInfo& setting) const {
    const std::array<std::pair<const SettingValues*, const char*>, 3> layers{
        {{&from_url_, "url"}, {&local_, "local"}, {&from_master_, "master"}}};
    for (const auto& [values, origin] : layers) {
        if (const auto found = values->find(setting.name); found != values->end()) {
            return {setting.name, found->second, origin};
        }
    }
    return {setting.name, setting.default_value, "default"};
}

}  // namespace datacache::redis

namespace datacache {

std::vector<SettingInfo> known_settings() {
    std::vector<SettingInfo> settings;
    settings.reserve(redis::setting_rules().size());
    for (const auto& rule : redis::setting_rules()) {
        settings.push_back(rule.info);
    }
    return settings;
}

}  // namespace datacache
