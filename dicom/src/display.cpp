#include "dicom/src/display.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "dicom/internal/tags.hpp"

namespace datacache::dicom {
namespace {

constexpr std::size_t max_table_entries = 0x10000;

/// X-ray angiography, radiofluoroscopy, and the retired biplane angiography.
constexpr std::array<std::string_view, 3> angiography_class_uids{
    "1.2.840.10008.5.1.4.1.1.12.1", "1.2.840.10008.5.1.4.1.1.12.2", "1.2.840.10008.5.1.4.1.1.12.3"};

/// A table's data may be US or OW.
std::vector<std::uint16_t> read_words(const Attribute* data) {
    std::vector<std::uint16_t> words;
    if (data == nullptr) {
        return words;
    }
    for (std::size_t i = 0; i < std::min(data->numbers.size(), max_table_entries); ++i) {
        const double number = std::clamp(data->number(i).value_or(0), -32768.0, 65535.0);
        words.push_back(static_cast<std::uint16_t>(static_cast<std::int32_t>(number)));
    }
    const std::vector<std::byte>& bytes = data->bytes;
    for (std::size_t i = 0; i < std::min(bytes.size(), 2 * max_table_entries); i += 2) {
        const unsigned high = i + 1 < bytes.size() ? std::to_integer<unsigned>(bytes[i + 1]) : 0;
        words.push_back(static_cast<std::uint16_t>(high << 8U | std::to_integer<unsigned>(bytes[i])));
    }
    return words;
}

/// Eight-bit entries come two to a word or one to a word, whatever the descriptor says.
std::vector<std::uint16_t> unpack_bytes(const std::vector<std::uint16_t>& words, std::size_t count) {
    std::vector<std::uint16_t> entries(count);
    for (std::size_t i = 0; i < count; ++i) {
        entries[i] = static_cast<std::uint8_t>(words[i / 2] >> (i % 2 * 8));
    }
    return entries;
}

std::size_t entry_count(const Scope& scope, Tag descriptor) {
    const std::uint16_t stated = scope.word(descriptor);
    return stated == 0 ? max_table_entries : stated;
}

/// The first table of a sequence. Where its descriptor and its data disagree, this decides as DCMTK does.
std::optional<LookupTable> read_table(const DataSet* item, bool input_is_signed) {
    if (item == nullptr) {
        return std::nullopt;
    }
    const Scope scope{*item};
    LookupTable table{.bits = scope.word(tags::table_descriptor, 0, 2),
                      .entries = read_words(scope.find(tags::table_data))};
    if (table.entries.empty() || !scope.integer(tags::table_descriptor, 2)) {
        return std::nullopt;
    }

    const std::uint16_t first = scope.word(tags::table_descriptor, 0, 1);
    const bool is_signed = input_is_signed || scope.integer(tags::table_descriptor, 1) < 0;
    table.first = is_signed ? static_cast<std::int16_t>(first) : first;

    const std::size_t count = entry_count(scope, tags::table_descriptor);
    if (table.entries.size() != count && table.entries.size() == (count + 1) / 2) {
        table.entries = unpack_bytes(table.entries, count);
    }
    if (table.bits < 8 || table.bits > 16) {
        const auto needed = static_cast<std::uint16_t>(std::bit_width(std::ranges::max(table.entries)));
        table.bits = std::max<std::uint16_t>(needed, 8);
    }
    for (std::uint16_t& entry : table.entries) {
        entry = static_cast<std::uint16_t>(entry & ((1U << table.bits) - 1));
    }
    return table;
}

void read_window(const Scope& scope, Display& display) {
    const std::optional<double> center = scope.number(tags::window_center);
    const double width = scope.number(tags::window_width).value_or(0);
    if (center && width > 0) {
        display.window = Window{*center, width};
    }
    const std::string function = scope.code(tags::window_function);
    display.window_function = function == "SIGMOID"        ? WindowFunction::sigmoid
                              : function == "LINEAR_EXACT" ? WindowFunction::linear_exact
                                                           : WindowFunction::linear;
}

/// Returns false if a value that is there cannot be used.
bool read_rescale(const Scope& scope, Display& display) {
    const auto read = [&scope](Tag tag, double& value) {
        value = scope.number(tag).value_or(value);
        return scope.number(tag) || !scope.has_value(tag);
    };
    return read(tags::rescale_slope, display.slope) && read(tags::rescale_intercept, display.intercept) &&
           display.slope != 0;
}

/// A dose file's window is in stored values, so it is scaled with them.
bool read_dose_scaling(const Scope& scope, Display& display) {
    display.slope = scope.number(tags::dose_scaling).value_or(0);
    if (display.slope <= 0) {
        return false;
    }
    display.window_function = WindowFunction::linear_exact;
    if (display.window) {
        display.window =
            Window{display.window->center * display.slope, display.window->width * display.slope};
    }
    const Window window = display.window.value_or(Window{});
    return std::isfinite(window.center) && std::isfinite(window.width);
}

bool read_modality(const Scope& scope, const ImageAttributes& image, Display& display) {
    if (const DataSet* const item = scope.item(tags::modality_table)) {
        const std::string sop_class = scope.code(tags::sop_class_uid);
        display.draws_stored_values = std::ranges::count(angiography_class_uids, sop_class) != 0;
        display.has_rescale = false;
        display.modality_table = read_table(item, image.is_signed);
        return display.modality_table.has_value();
    }
    const bool is_dose = scope.has_value(tags::dose_scaling) ||
                         (scope.code(tags::modality) == "RTDOSE" && !states_modality(scope));
    return is_dose ? read_dose_scaling(scope, display) : read_rescale(scope, display);
}

bool may_be_negative(const ImageAttributes& image, const Display& display) {
    if (!display.has_rescale) {
        return image.is_signed && display.draws_stored_values;
    }
    const int bits = (image.bits_stored != 0 ? image.bits_stored : image.bits_allocated) - display.low_bits;
    const double lowest = image.is_signed ? -std::ldexp(1.0, bits - 1) : 0;
    const double highest = lowest + std::ldexp(1.0, bits) - 1;
    return std::min(lowest * display.slope, highest * display.slope) + display.intercept < 0;
}

}  // namespace

Display read_display(const Scope& scope, const ImageAttributes& image) {
    Display display{.low_bits = image.is_float ? std::uint16_t{0} : image.display.low_bits};
    read_window(scope, display);
    const bool is_known = read_modality(scope, image, display);
    display.voi_table = read_table(scope.item(tags::voi_table), may_be_negative(image, display));
    if (!is_known) {
        forget_modality(display);
    }

    // The shape takes the place of MONOCHROME1's inversion, and is not added to it.
    const bool is_negative = image.photometric_interpretation == "MONOCHROME1";
    display.is_inverted = scope.code(tags::presentation_shape) == (is_negative ? "IDENTITY" : "INVERSE");
    return display;
}

Palette read_palette(const Scope& scope, bool is_signed) {
    const std::uint16_t first = scope.word(tags::palette_descriptor, 0, 1);
    const std::size_t entries = entry_count(scope, tags::palette_descriptor);
    const std::size_t colours = std::min<std::size_t>(entries, 256);

    Palette palette{.first = is_signed ? static_cast<std::int16_t>(first) : first,
                    .values = static_cast<std::uint32_t>(entries)};
    palette.rgb.resize(3 * colours);
    constexpr std::array channels{tags::red_palette, tags::green_palette, tags::blue_palette};
    for (std::size_t channel = 0; channel < channels.size(); ++channel) {
        std::vector<std::uint16_t> words = read_words(scope.find(channels[channel]));
        if (words.size() * 2 < entries) {
            return {};
        }
        if (words.size() < entries) {
            words = unpack_bytes(words, entries);
        }
        const unsigned shift = std::ranges::max(words) > 0xFF ? 8 : 0;
        for (std::size_t i = 0; i < colours; ++i) {
            palette.rgb[3 * i + channel] = static_cast<std::uint8_t>(words[i * entries / colours] >> shift);
        }
    }
    return palette;
}

bool states_modality(const Scope& scope) {
    return scope.has_value(tags::rescale_slope) || scope.has_value(tags::rescale_intercept) ||
           scope.has_value(tags::modality_table) || scope.has_value(tags::dose_scaling);
}

bool states_display(const Scope& scope) {
    return states_modality(scope) || scope.has_value(tags::window_center) || scope.has_value(tags::voi_table);
}

void forget_modality(Display& display) {
    display.slope = 1;
    display.intercept = 0;
    display.has_rescale = false;
    if (!display.draws_stored_values) {
        display.window.reset();
        display.voi_table.reset();
    }
}

}  // namespace datacache::dicom
