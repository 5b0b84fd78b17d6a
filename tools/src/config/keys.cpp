#include "tools/src/config/keys.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <limits>
#include <numeric>
#include <vector>

#include <datacache/units.hpp>

namespace datacache::config {
namespace {

using Path = std::filesystem::path;

[[noreturn]] void refuse(std::string_view text, const std::string& why) {
    throw Error{ErrorCode::invalid_argument, "'" + std::string{text} + "' " + why};
}

/// In lower case, without spaces.
std::string plain(std::string_view text) {
    std::string result;
    for (const char c : text) {
        if (c != ' ' && c != '\t') {
            result += c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
        }
    }
    return result;
}

std::string shortest_text(double value) {
    std::array<char, 32> text{};
    return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

std::string exact_size(std::uint64_t bytes) {
    const std::string rounded = format_size(bytes);
    return parse_size(rounded) == bytes ? rounded : std::to_string(bytes) + " B";
}

std::string exact_duration(std::chrono::milliseconds time) {
    const std::string rounded = format_duration(time);
    return parse_duration(rounded) == time ? rounded : std::to_string(time.count()) + " ms";
}

double parse_part(std::string_view text, double most) {
    std::string number = plain(text);
    const bool is_percentage = number.ends_with('%');
    number.resize(number.size() - (is_percentage ? 1 : 0));

    double value = 0;
    const char* const end = std::from_chars(number.data(), number.data() + number.size(), value).ptr;
    value /= is_percentage ? 100 : 1;
    if (end != number.data() + number.size() || !(value > 0 && value <= most)) {
        refuse(text,
               "is not a part above 0 and at most " + shortest_text(most) + ": write it like 0.75 or 75%");
    }
    return value;
}

bool parse_switch(std::string_view text) {
    constexpr std::array<std::string_view, 8> words{"true", "yes", "on", "1", "false", "no", "off", "0"};
    const auto* const found = std::ranges::find(words, plain(text));
    if (found == words.end()) {
        refuse(text, "is not true or false");
    }
    return found < words.begin() + 4;
}

/// `parse(text)` gives the field's value, and `describe(value, out)` shows it.
template <class Field, class Parse, class Describe>
Key key(const char* name, Field Options::* field, Parse parse, Describe describe) {
    return {name, [=](Options& options, std::string_view text, const Path&) { options.*field = parse(text); },
            [=](const Options& options, ConfigValue& out) { describe(options.*field, out); }};
}

Key size_key(const char* name, std::uint64_t Options::* field) {
    return key(name, field, parse_size, [](std::uint64_t bytes, ConfigValue& out) {
        out.value = bytes;
        out.text = bytes > unlimited / 2 && bytes != unlimited ? std::to_string(bytes) : exact_size(bytes);
    });
}

Key count_key(const char* name, std::uint64_t Options::* field) {
    const auto parse = [](std::string_view text) {
        return plain(text) == "unlimited" ? unlimited : parse_count(text, 1, unlimited);
    };
    return key(name, field, parse, [](std::uint64_t count, ConfigValue& out) {
        out.value = count;
        out.text = count == unlimited ? "unlimited" : std::to_string(count);
    });
}

Key threads_key(const char* name, unsigned Options::* field) {
    const auto parse = [](std::string_view text) {
        return static_cast<unsigned>(parse_count(text, 0, std::numeric_limits<unsigned>::max()));
    };
    return key(name, field, parse, [](unsigned count, ConfigValue& out) {
        out.value = std::uint64_t{count};
        out.text = std::to_string(count);
    });
}

Key time_key(const char* name, std::chrono::milliseconds Options::* field) {
    return key(name, field, parse_duration, [](std::chrono::milliseconds time, ConfigValue& out) {
        out.value = std::chrono::duration<double>{time}.count();
        out.text = time > std::chrono::years{1000} ? "never" : exact_duration(time);
    });
}

Key part_key(const char* name, double Options::* field, double most = 1) {
    const auto parse = [most](std::string_view text) { return parse_part(text, most); };
    return key(name, field, parse, [](double part, ConfigValue& out) {
        out.value = part;
        out.text = shortest_text(part);
    });
}

Key switch_key(const char* name, bool Options::* field) {
    return key(name, field, parse_switch, [](bool is_on, ConfigValue& out) {
        out.value = is_on;
        out.text = is_on ? "true" : "false";
    });
}

/// `last` is the enumeration's last value.
template <class Enum>
Key choice_key(const char* name, Enum Options::* field, Enum last) {
    const auto parse = [last](std::string_view text) {
        std::string choices;
        for (int number = 0; number <= static_cast<int>(last); ++number) {
            const auto choice = static_cast<Enum>(number);
            const std::string_view spelling = to_string(choice);
            if (plain(text) == spelling || (plain(text) == "auto" && spelling == "automatic")) {
                return choice;
            }
            choices.append(number == 0 ? "" : ", ").append(spelling);
        }
        refuse(text, "is not one of " + choices);
    };
    return key(name, field, parse,
               [](Enum choice, ConfigValue& out) { out.value = out.text = to_string(choice); });
}

Key path_key(const char* name, Path Options::* field) {
    return {name,
            [field](Options& options, std::string_view text, const Path& folder) {
                options.*field = parse_path(text, folder);
            },
            [field](const Options& options, ConfigValue& out) { out.value = out.text = options.*field; }};
}

std::size_t edit_distance(std::string_view from, std::string_view to) {
    std::vector<std::size_t> row(to.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (const char letter : from) {
        std::size_t diagonal = row[0]++;
        for (std::size_t column = 1; column < row.size(); ++column) {
            const std::size_t replaced = diagonal + (letter == to[column - 1] ? 0 : 1);
            diagonal = row[column];
            row[column] = std::min({replaced, row[column] + 1, row[column - 1] + 1});
        }
    }
    return row.back();
}

std::string_view nearest_key(std::string_view name) {
    std::vector<std::string_view> names;
    for (const Key& known : keys()) {
        names.emplace_back(known.name);
    }
    names.push_back(plugins_key);

    // "quota" means disk_quota, though it has fewer letters to change to become "io".
    const std::string typed = plain(name.substr(0, 64));
    return *std::ranges::min_element(names, {}, [&](std::string_view known) {
        const bool is_part = typed.size() > 2 && known.find(typed) != std::string_view::npos;
        return std::pair{!is_part, edit_distance(typed, known)};
    });
}

}  // namespace

std::span<const Key> keys() {
    static const std::array all{
        size_key("memory_limit", &Options::memory_limit),
        path_key("directory", &Options::directory),
        size_key("disk_quota", &Options::disk_quota),
        part_key("memory_fraction", &Options::memory_fraction),
        part_key("memory_high_mark", &Options::memory_high_mark),
        part_key("memory_low_mark", &Options::memory_low_mark),
        count_key("max_items", &Options::max_items),
        time_key("allocation_timeout", &Options::allocation_timeout),
        time_key("pool_idle_time", &Options::pool_idle_time),
        switch_key("keep_footprint_small", &Options::keep_footprint_small),
        switch_key("watch_pressure", &Options::watch_pressure),
        choice_key("eviction", &Options::eviction, Eviction::adaptive),
        time_key("retention", &Options::retention),
        size_key("min_free_disk", &Options::min_free_disk),
        part_key("disk_high_mark", &Options::disk_high_mark),
        part_key("disk_low_mark", &Options::disk_low_mark, 0.95),
        switch_key("read_only", &Options::read_only),
        choice_key("io", &Options::io, Io::portable),
        choice_key("layout", &Options::layout, Layout::blocked),
        size_key("blocked_file_size", &Options::blocked_file_size),
        choice_key("compression", &Options::compression, Compression::zstd),
        choice_key("page_cache", &Options::page_cache, PageCache::bypass),
        path_key("trace_file", &Options::trace_file),
        threads_key("load_threads", &Options::load_threads),
        threads_key("io_threads", &Options::io_threads),
        switch_key("shared", &Options::shared),
        time_key("shared_timeout", &Options::shared_timeout),
    };
    return all;
}

const Key& find_key(std::string_view name) {
    const auto found = std::ranges::find(keys(), name, &Key::name);
    if (found == keys().end()) {
        refuse(name, "is not an option: did you mean '" + std::string{nearest_key(name)} + "'?");
    }
    return *found;
}

Path parse_path(std::string_view text, const Path& folder) {
    if (text.find('\0') != std::string_view::npos) {
        throw Error{ErrorCode::invalid_argument, "a path cannot hold a NUL"};
    }

    const char* const home = std::getenv("HOME");
    if (text.starts_with("~/") && home != nullptr) {
        return std::string{home}.append(text.substr(1));
    }
    return text.empty() ? Path{} : folder / text;
}

}  // namespace datacache::config
