#include "dicom/src/fields.hpp"

#include <algorithm>
#include <cmath>

#include "dicom/src/modality.hpp"
#include "dicom/src/table_text.hpp"

namespace datacache::dicom {
namespace {

/// A frame from DICOMweb has 2 KiB for its metadata. This leaves room for the names of two tables.
constexpr std::size_t max_display_bytes = 1950;

constexpr std::string_view unknown_value = "unknown";

/// In the order of WindowFunction.
constexpr std::array<std::string_view, 3> window_function_names{"linear", "linear_exact", "sigmoid"};

bool parse_colours(std::string_view hex, std::vector<std::uint8_t>& rgb) {
    if (hex.empty() || hex.size() % 6 != 0 || hex.size() > std::size_t{6} * 256) {
        return false;
    }
    rgb.resize(hex.size() / 2);
    for (std::size_t i = 0; i < rgb.size(); ++i) {
        const char* const pair = hex.data() + 2 * i;
        if (std::from_chars(pair, pair + 2, rgb[i], 16).ptr != pair + 2) {
            return false;
        }
    }
    return true;
}

}  // namespace

std::string to_hex(std::span<const std::uint8_t> bytes) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string hex;
    for (const std::uint8_t byte : bytes) {
        hex += digits[byte >> 4U];
        hex += digits[byte & 15U];
    }
    return hex;
}

void FieldWriter::add(std::string_view name, std::string_view value) {
    text_.append(1, ' ').append(name).append(1, '=').append(value);
}

void FieldWriter::add(const Display& display) {
    if (display.has_rescale) {
        add("slope", display.slope);
        add("intercept", display.intercept);
    } else {
        add("slope", unknown_value);
        add("intercept", unknown_value);
    }
    if (display.window) {
        add("window_center", display.window->center);
        add("window_width", display.window->width);
    }
    if (!display.palette.rgb.empty()) {
        add("palette_first", display.palette.first);
        add("palette_values", display.palette.values);
        add("palette", to_hex(display.palette.rgb));
    }
    if (display.low_bits != 0) {
        add("low_bits", display.low_bits);
    }
    if (display.window_function != WindowFunction::linear) {
        add("window_function", window_function_names.at(static_cast<std::size_t>(display.window_function)));
    }
    if (display.is_inverted) {
        add("inverted", true);
    }
    if (display.draws_stored_values) {
        add("draws_stored", true);
    }

    const auto room = [this] { return max_display_bytes - std::min(text_.size(), max_display_bytes); };
    if (has_entries(display.modality_table)) {
        add("modality_table",
            to_text(*display.modality_table, has_entries(display.voi_table) ? room() / 2 : room()));
    }
    if (has_entries(display.voi_table)) {
        add("voi_table", to_text(*display.voi_table, room()));
    }
}

std::optional<std::string_view> FieldReader::find(std::string_view name) const noexcept {
    for (std::size_t space = text_.find(' '); space != std::string_view::npos;) {
        const std::size_t next = text_.find(' ', space + 1);
        const std::string_view field = text_.substr(space + 1, next - space - 1);
        if (field.starts_with(name) && field.substr(name.size()).starts_with('=')) {
            return field.substr(name.size() + 1);
        }
        space = next;
    }
    return std::nullopt;
}

bool FieldReader::read(std::string_view name, std::string& value) const {
    const std::optional<std::string_view> text = find(name);
    value = text.value_or("");
    return text.has_value();
}

bool FieldReader::read(std::string_view name, bool& value) const noexcept {
    const std::optional<std::string_view> text = find(name);
    value = text == "1";
    return value || text == "0";
}

bool FieldReader::read(Display& display) const {
    const auto read_finite = [this](std::string_view name, double& value) {
        return read(name, value) && std::isfinite(value);
    };

    const auto read_if_there = [this](std::string_view name, auto& value) {
        return !find(name) || read(name, value);
    };
    const auto read_table_if_there = [this](std::string_view name, std::optional<LookupTable>& table) {
        table = parse_table(find(name).value_or(""));
        return table || !find(name);
    };

    display.has_rescale = find("slope") != unknown_value;
    bool whole = !display.has_rescale ||
                 (read_finite("slope", display.slope) && read_finite("intercept", display.intercept));
    if (find("window_center")) {
        Window& window = display.window.emplace();
        whole =
            whole && read_finite("window_center", window.center) && read_finite("window_width", window.width);
    }
    if (const std::optional<std::string_view> hex = find("palette")) {
        Palette& palette = display.palette;
        whole = whole && read("palette_first", palette.first) && read("palette_values", palette.values) &&
                parse_colours(*hex, palette.rgb);
    }

    const auto* const function =
        std::ranges::find(window_function_names, find("window_function").value_or("linear"));
    display.window_function = static_cast<WindowFunction>(function - window_function_names.begin());
    return whole && function != window_function_names.end() && read_if_there("low_bits", display.low_bits) &&
           read_if_there("inverted", display.is_inverted) &&
           read_if_there("draws_stored", display.draws_stored_values) &&
           read_table_if_there("modality_table", display.modality_table) &&
           read_table_if_there("voi_table", display.voi_table);
}

}  // namespace datacache::dicom
