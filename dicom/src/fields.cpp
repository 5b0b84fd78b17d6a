#include "dicom/src/fields.hpp"

#include <cmath>

namespace datacache::dicom {
namespace {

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
    add("slope", display.slope);
    add("intercept", display.intercept);
    if (display.window) {
        add("window_center", display.window->center);
        add("window_width", display.window->width);
    }
    if (!display.palette.rgb.empty()) {
        add("palette_first", display.palette.first);
        add("palette_values", display.palette.values);
        add("palette", to_hex(display.palette.rgb));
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

    bool whole = read_finite("slope", display.slope) && read_finite("intercept", display.intercept);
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
    return whole;
}

}  // namespace datacache::dicom
