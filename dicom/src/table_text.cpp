#include "dicom/src/table_text.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>

namespace datacache::dicom {
namespace {

// The points are the first entry, and then pairs of a step along the table and a change of entry. A change
// has its sign in its lowest bit. Each digit carries five bits of a number, the lowest first, and those in
// the second half of this list say that more follow.
constexpr std::string_view point_digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

constexpr std::size_t max_text_entries = 0x10000;

/// An error below a half is lost in rounding.
constexpr double exact_tolerance = 0.499;

void put_number(std::string& text, std::uint32_t number) {
    for (; number >= 32; number /= 32) {
        text += point_digits[32 + number % 32];
    }
    text += point_digits[number];
}

std::optional<std::uint32_t> take_number(std::string_view& text) {
    std::uint32_t number = 0;
    for (unsigned shift = 0; shift < 20 && !text.empty(); shift += 5) {
        const std::size_t digit = point_digits.find(text.front());
        if (digit == std::string_view::npos) {
            break;
        }
        text.remove_prefix(1);
        number |= static_cast<std::uint32_t>(digit % 32) << shift;
        if (digit < 32) {
            return number;
        }
    }
    return std::nullopt;
}

/// The furthest entry to which a line from `start` passes within `tolerance` of all those between.
std::size_t end_of_line(std::span<const std::uint16_t> entries, std::size_t start, double tolerance) {
    double lowest = -HUGE_VAL;
    double highest = HUGE_VAL;
    std::size_t end = start + 1;
    for (std::size_t i = start + 1; i < entries.size() && lowest <= highest; ++i) {
        const auto run = static_cast<double>(i - start);
        const double rise = entries[i] - entries[start];
        if (rise / run >= lowest && rise / run <= highest) {
            end = i;
        }
        lowest = std::max(lowest, (rise - tolerance) / run);
        highest = std::min(highest, (rise + tolerance) / run);
    }
    return end;
}

/// Gives up once the text is longer than `max_bytes`.
std::string fit_points(std::span<const std::uint16_t> entries, double tolerance, std::size_t max_bytes) {
    std::string points;
    put_number(points, entries.front());
    for (std::size_t start = 0; start + 1 < entries.size() && points.size() <= max_bytes;) {
        const std::size_t end = end_of_line(entries, start, tolerance);
        const int change = entries[end] - entries[start];
        put_number(points, static_cast<std::uint32_t>(end - start));
        put_number(points, static_cast<std::uint32_t>(2 * std::abs(change) + (change < 0 ? 1 : 0)));
        start = end;
    }
    return points;
}

template <class Number>
bool take_field(std::string_view& text, Number& value) {
    const std::size_t comma = text.find(',');
    if (comma == std::string_view::npos) {
        return false;
    }
    const std::string_view field = text.substr(0, comma);
    text.remove_prefix(comma + 1);
    const auto [end, error] = std::from_chars(field.data(), field.data() + field.size(), value);
    return error == std::errc{} && end == field.data() + field.size();
}

}  // namespace

std::string to_text(const LookupTable& table, std::size_t max_bytes) {
    const auto entries = std::span{table.entries}.first(std::min(table.entries.size(), max_text_entries));

    // One line takes at most twelve digits, and is always found in the end.
    const std::size_t room = std::max<std::size_t>(max_bytes, 12);
    std::string points = fit_points(entries, exact_tolerance, room);
    const bool is_exact = table.is_exact && points.size() <= room && entries.size() == table.entries.size();
    for (unsigned tolerance = 1; points.size() > room; tolerance *= 2) {
        points = fit_points(entries, tolerance, room);
    }
    return std::to_string(table.first) + ',' + std::to_string(table.bits) + (is_exact ? ",1," : ",0,") +
           points;
}

std::optional<LookupTable> parse_table(std::string_view text) {
    LookupTable table;
    unsigned is_exact = 0;
    if (!take_field(text, table.first) || !take_field(text, table.bits) || !take_field(text, is_exact)) {
        return std::nullopt;
    }
    table.is_exact = is_exact == 1;

    const std::uint32_t first_entry = take_number(text).value_or(UINT32_MAX);
    if (first_entry > UINT16_MAX) {
        return std::nullopt;
    }
    table.entries.push_back(static_cast<std::uint16_t>(first_entry));
    while (!text.empty()) {
        const std::uint32_t step = take_number(text).value_or(0);
        const std::optional<std::uint32_t> change = take_number(text);
        if (step == 0 || !change || table.entries.size() + step > max_text_entries) {
            return std::nullopt;
        }
        const double from = table.entries.back();
        const double rise = (*change % 2 != 0 ? -1.0 : 1.0) * (*change >> 1U);
        if (from + rise < 0 || from + rise > UINT16_MAX) {
            return std::nullopt;
        }
        for (std::uint32_t i = 1; i <= step; ++i) {
            table.entries.push_back(static_cast<std::uint16_t>(std::lround(from + rise * i / step)));
        }
    }
    return table;
}

}  // namespace datacache::dicom
