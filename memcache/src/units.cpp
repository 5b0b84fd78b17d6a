#include <datacache/units.hpp>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>
#include <optional>

#include <datacache/error.hpp>

namespace datacache {
namespace {

constexpr std::uint64_t largest = std::numeric_limits<std::uint64_t>::max();
constexpr std::string_view spaces = " \t";
constexpr std::string_view digits = "0123456789";
constexpr std::string_view letters = "abcdefghijklmnopqrstuvwxyz";

struct TimeUnit {
    std::uint64_t milliseconds;
    std::array<std::string_view, 5> names;
};

constexpr std::array<TimeUnit, 6> time_units{{
    {1, {"ms", "msec", "msecs", "millisecond", "milliseconds"}},
    {1'000, {"s", "sec", "secs", "second", "seconds"}},
    {60'000, {"min", "m", "mins", "minute", "minutes"}},
    {3'600'000, {"h", "hr", "hrs", "hour", "hours"}},
    {86'400'000, {"d", "day", "days", "d", "d"}},
    {604'800'000, {"w", "wk", "week", "weeks", "w"}},
}};

[[noreturn]] void refuse(std::string_view text, const std::string& why) {
    throw Error{ErrorCode::invalid_argument, "'" + std::string{text} + "' " + why};
}

/// Removes and returns the characters at the start that are among `set`.
std::string_view take(std::string_view& text, std::string_view set) {
    const std::string_view run = text.substr(0, text.find_first_not_of(set));
    text.remove_prefix(run.size());
    return run;
}

std::string normalised(std::string_view text) {
    take(text, spaces);
    std::string lower{text.substr(0, text.find_last_not_of(spaces) + 1)};
    for (char& c : lower) {
        c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
    }
    return lower;
}

struct Quantity {
    std::string_view whole;
    std::string_view fraction;
    std::string_view unit;

    [[nodiscard]] bool has_number() const { return !whole.empty() || !fraction.empty(); }

    /// Rounded down, or nothing if it overflows. `scale` is at most 2^60.
    [[nodiscard]] std::optional<std::uint64_t> times(std::uint64_t scale) const {
        std::uint64_t part = 0;
        for (std::size_t place = fraction.size(); place-- > 0;) {
            part = (part + static_cast<std::uint64_t>(fraction[place] - '0') * scale) / 10;
        }
        std::uint64_t value = 0;
        const std::errc error = std::from_chars(whole.data(), whole.data() + whole.size(), value).ec;
        if (error == std::errc::result_out_of_range || value > (largest - part) / scale) {
            return std::nullopt;
        }
        return value * scale + part;
    }
};

Quantity take_quantity(std::string_view& text) {
    Quantity quantity;
    quantity.whole = take(text, digits);
    if (text.starts_with('.')) {
        text.remove_prefix(1);
        quantity.fraction = take(text, digits);
    }
    take(text, spaces);
    quantity.unit = take(text, letters);
    take(text, spaces);
    return quantity;
}

std::optional<std::uint64_t> size_scale(std::string_view unit) {
    if (unit.empty() || unit == "b" || unit == "byte" || unit == "bytes") {
        return 1;
    }
    const std::size_t power = std::string_view{"kmgtpe"}.find(unit.front());
    const std::string_view rest = unit.substr(1);
    if (power == std::string_view::npos || !(rest.empty() || rest == "b" || rest == "i" || rest == "ib")) {
        return std::nullopt;
    }
    return std::uint64_t{1} << (10 * (power + 1));
}

std::optional<std::uint64_t> time_scale(std::string_view name) {
    for (const TimeUnit& unit : time_units) {
        if (std::ranges::find(unit.names, name) != unit.names.end()) {
            return unit.milliseconds;
        }
    }
    return std::nullopt;
}

std::string with_unit(double value, std::string_view unit) {
    const long long tenths = std::llround(value * 10);
    const std::string fraction = value == std::floor(value) ? "" : "." + std::to_string(tenths % 10);
    return std::to_string(tenths / 10).append(fraction).append(1, ' ').append(unit);
}

}  // namespace

std::uint64_t parse_size(std::string_view text) {
    const std::string lower = normalised(text);
    if (lower == "unlimited") {
        return largest;
    }

    std::string_view rest = lower;
    const Quantity quantity = take_quantity(rest);
    const std::optional<std::uint64_t> scale = size_scale(quantity.unit);
    if (!quantity.has_number() || !scale || !rest.empty()) {
        refuse(text, "is not a size: write it like 32M, 1.5 GiB or 4096");
    }
    if (*scale == 1 && quantity.fraction.find_first_not_of('0') != std::string_view::npos) {
        refuse(text, "is not a whole number of bytes: add a unit, such as M or G");
    }
    const std::optional<std::uint64_t> bytes = quantity.times(*scale);
    if (!bytes) {
        refuse(text, "is too large: a size must be under 16 EiB");
    }
    return *bytes;
}

std::chrono::milliseconds parse_duration(std::string_view text) {
    const std::string lower = normalised(text);
    if (lower == "never") {
        return std::chrono::milliseconds::max();
    }

    constexpr std::uint64_t longest = std::chrono::milliseconds::max().count();
    const bool is_plain =
        lower.find_first_not_of("0123456789.") == std::string::npos && std::ranges::count(lower, '.') <= 1;
    std::uint64_t total = 0;
    std::string_view rest = lower;
    do {
        const Quantity quantity = take_quantity(rest);
        const std::optional<std::uint64_t> scale = time_scale(is_plain ? "s" : quantity.unit);
        if (!quantity.has_number() || !scale) {
            refuse(text, "is not a duration: write it like 90s, 1.5h or 7d");
        }
        const std::optional<std::uint64_t> part = quantity.times(*scale);
        if (!part || *part > longest - total) {
            refuse(text, "is too long: write 'never'");
        }
        total += *part;
    } while (!rest.empty());
    return std::chrono::milliseconds{static_cast<std::int64_t>(total)};
}

std::uint64_t parse_count(std::string_view text, std::uint64_t least, std::uint64_t most) {
    const std::string number = normalised(text);
    std::uint64_t count = 0;
    const auto [end, error] = std::from_chars(number.data(), number.data() + number.size(), count);
    if (error != std::errc{} || end != number.data() + number.size() || count < least || count > most) {
        refuse(text, "is not a whole number from " + std::to_string(least) + " to " + std::to_string(most));
    }
    return count;
}

std::string format_size(std::uint64_t bytes) {
    if (bytes == largest) {
        return "unlimited";
    }
    constexpr std::array<std::string_view, 7> units{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    auto value = static_cast<double>(bytes);
    std::size_t unit = 0;
    for (; value >= 1023.95; ++unit) {
        value /= 1024;
    }
    return with_unit(value, units.at(unit));
}

std::string format_duration(std::chrono::milliseconds duration) {
    if (duration == std::chrono::milliseconds::max()) {
        return "never";
    }
    const auto value = static_cast<double>(duration.count());
    const TimeUnit* unit = &time_units.front();
    while (unit->names.front() != "d" && value >= static_cast<double>(unit[1].milliseconds)) {
        ++unit;
    }
    return with_unit(value / static_cast<double>(unit->milliseconds), unit->names.front());
}

}  // namespace datacache
