#include "remote/src/read_through/dicomweb/instance.hpp"

#include <openssl/evp.h>

#include <algorithm>
#include <cmath>

#include <nlohmann/json.hpp>

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

using nlohmann::json;

namespace tag {
constexpr const char* instance_uid = "00080018";
constexpr const char* series_uid = "0020000E";
constexpr const char* series_number = "00200011";
constexpr const char* instance_number = "00200013";
constexpr const char* position = "00200032";
constexpr const char* orientation = "00200037";
constexpr const char* samples_per_pixel = "00280002";
constexpr const char* photometric_interpretation = "00280004";
constexpr const char* planar_configuration = "00280006";
constexpr const char* number_of_frames = "00280008";
constexpr const char* rows = "00280010";
constexpr const char* columns = "00280011";
constexpr const char* bits_allocated = "00280100";
constexpr const char* bits_stored = "00280101";
constexpr const char* high_bit = "00280102";
constexpr const char* pixel_representation = "00280103";
constexpr const char* window_center = "00281050";
constexpr const char* window_width = "00281051";
constexpr const char* rescale_intercept = "00281052";
constexpr const char* rescale_slope = "00281053";
constexpr const char* palette_descriptor = "00281101";
constexpr std::array<const char*, 3> palette_tables{"00281201", "00281202", "00281203"};
constexpr const char* modality_lut = "00283000";
constexpr const char* shared_groups = "52009229";
}  // namespace tag

/// Null if there is none.
const json* member_of(const json* object, const char* name) {
    if (object == nullptr) {
        return nullptr;
    }
    const auto found = object->find(name);
    return found == object->end() ? nullptr : &*found;
}

const json* value_of(const json* data_set, const char* name, std::size_t index = 0) {
    const json* const values = member_of(member_of(data_set, name), "Value");
    return values != nullptr && values->is_array() && index < values->size() ? &(*values)[index] : nullptr;
}

std::string string_of(const json* value) {
    return value != nullptr && value->is_string() ? std::string{trimmed(value->get_ref<const std::string&>())}
                                                  : "";
}

/// Some servers leave DS and IS as text.
std::optional<double> number_of(const json* value) {
    const std::string text = string_of(value);
    const std::optional<double> number =
        value != nullptr && value->is_number()
            ? value->get<double>()
            : to_number<double>(std::string_view{text}.substr(text.starts_with('+') ? 1 : 0));
    return number && std::isfinite(*number) ? number : std::nullopt;
}

class Attributes {
public:
    explicit Attributes(const json& data_set) : data_set_{&data_set} {}

    [[nodiscard]] bool has(const char* name) const { return value_of(data_set_, name) != nullptr; }
    [[nodiscard]] std::string code(const char* name) const { return string_of(value_of(data_set_, name)); }

    [[nodiscard]] std::int32_t integer(const char* name, std::int32_t otherwise = 0,
                                       std::size_t index = 0) const {
        const std::optional<double> number = number_of(value_of(data_set_, name, index));
        return number && std::abs(*number) < 2e9 ? static_cast<std::int32_t>(*number) : otherwise;
    }

    [[nodiscard]] std::uint16_t word(const char* name, std::uint16_t otherwise = 0,
                                     std::size_t index = 0) const {
        return static_cast<std::uint16_t>(integer(name, otherwise, index));
    }

    /// An enhanced image keeps the attribute in one of its shared functional groups.
    [[nodiscard]] std::optional<double> decimal(const char* name, std::size_t index = 0) const {
        std::optional<double> number = number_of(value_of(data_set_, name, index));
        const json* const shared = value_of(data_set_, tag::shared_groups);
        if (shared != nullptr && shared->is_object()) {
            for (auto group = shared->begin(); group != shared->end() && !number; ++group) {
                number = number_of(value_of(value_of(shared, group.key().c_str()), name, index));
            }
        }
        return number;
    }

    [[nodiscard]] BulkData bulk(const char* name) const {
        const json* const attribute = member_of(data_set_, name);
        const std::string base64 = string_of(member_of(attribute, "InlineBinary"));
        std::string bytes(base64.size(), '\0');
        const int decoded = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                            reinterpret_cast<const unsigned char*>(base64.data()),
                                            static_cast<int>(base64.size()));
        const auto padding = static_cast<int>(std::ranges::count(base64, '='));
        bytes.resize(static_cast<std::size_t>(std::max(0, decoded - padding)));
        return {std::move(bytes), string_of(member_of(attribute, "BulkDataURI"))};
    }

private:
    const json* data_set_;
};

void read_plane(const Attributes& attributes, InstanceAttributes& instance) {
    std::array<double, 6> axes{};
    for (std::size_t i = 0; i < axes.size(); ++i) {
        axes[i] = attributes.decimal(tag::orientation, i).value_or(0);
    }
    const std::array normal{axes[1] * axes[5] - axes[2] * axes[4], axes[2] * axes[3] - axes[0] * axes[5],
                            axes[0] * axes[4] - axes[1] * axes[3]};
    const double length = std::hypot(normal[0], normal[1], normal[2]);

    double depth = 0;
    for (std::size_t i = 0; i < normal.size(); ++i) {
        depth += normal[i] * attributes.decimal(tag::position, i).value_or(NAN);
    }
    if (std::isfinite(depth / length)) {
        instance.depth = depth / length;
        std::ranges::transform(normal, instance.normal.begin(),
                               [length](double part) { return part / length; });
    }
}

dicom::Display read_display(const Attributes& attributes) {
    dicom::Display display;
    if (const double slope = attributes.decimal(tag::rescale_slope).value_or(0); slope != 0) {
        display.slope = slope;
    }
    display.intercept = attributes.decimal(tag::rescale_intercept).value_or(0);

    const std::optional<double> center = attributes.decimal(tag::window_center);
    const double width = attributes.decimal(tag::window_width).value_or(0);
    if (center && width > 0 && !attributes.has(tag::modality_lut)) {
        display.window = dicom::Window{*center, width};
    }
    return display;
}

/// Reads them as datacache::dicom reads a file's, so that a frame is the same from either.
dicom::ImageAttributes read_image(const Attributes& attributes) {
    dicom::ImageAttributes image;
    image.rows = attributes.word(tag::rows);
    image.columns = attributes.word(tag::columns);
    image.samples_per_pixel = attributes.word(tag::samples_per_pixel, 1);
    image.bits_allocated = attributes.word(tag::bits_allocated);
    image.bits_stored = attributes.word(tag::bits_stored);
    image.is_signed = attributes.word(tag::pixel_representation) == 1;
    image.is_planar = attributes.word(tag::planar_configuration) == 1;
    image.photometric_interpretation = attributes.code(tag::photometric_interpretation);
    image.display = read_display(attributes);

    if (const std::uint16_t high_bit = attributes.word(tag::high_bit);
        image.bits_stored != 0 && high_bit < image.bits_allocated) {
        image.bits_stored = std::max(image.bits_stored, static_cast<std::uint16_t>(high_bit + 1));
    }
    return image;
}

void read_palette(const Attributes& attributes, InstanceAttributes& instance) {
    const std::uint16_t entries = attributes.word(tag::palette_descriptor);
    const std::uint16_t first = attributes.word(tag::palette_descriptor, 0, 1);
    instance.image.display.palette = {
        .first = instance.image.is_signed ? static_cast<std::int16_t>(first) : first,
        .values = entries == 0 ? 0x10000U : entries};
    std::ranges::transform(tag::palette_tables, instance.palette.begin(),
                           [&attributes](const char* name) { return attributes.bulk(name); });
}

}  // namespace

bool is_instance_attribute(std::string_view name) {
    return name == tag::instance_uid || name == tag::shared_groups || name.starts_with("0020") ||
           name.starts_with("0028") || name.starts_with("7FE0000");
}

InstanceAttributes parse_instance(const std::string& data_set) {
    const json parsed = json::parse(data_set, nullptr, false);
    if (!parsed.is_object()) {
        throw Error{ErrorCode::damaged, "its metadata is not JSON"};
    }

    const Attributes attributes{parsed};
    InstanceAttributes instance;
    instance.uid = attributes.code(tag::instance_uid);
    instance.series_uid = attributes.code(tag::series_uid);
    instance.series_number = attributes.integer(tag::series_number);
    instance.instance_number = attributes.integer(tag::instance_number);
    read_plane(attributes, instance);

    // Spectroscopy has rows and columns, but no pixels.
    if (attributes.has(tag::rows) && attributes.has(tag::bits_allocated)) {
        instance.frames = static_cast<std::uint32_t>(std::max(1, attributes.integer(tag::number_of_frames)));
        instance.image = read_image(attributes);

        // A server may leave the pixel data's tag out. Only floats have no PixelRepresentation.
        instance.image.is_float =
            parsed.contains("7FE00008") || parsed.contains("7FE00009") ||
            (instance.image.bits_allocated >= 32 && !attributes.has(tag::pixel_representation));
    }
    if (instance.image.photometric_interpretation.starts_with("PALETTE")) {
        read_palette(attributes, instance);
    }
    return instance;
}

dicom::Palette with_colours(dicom::Palette palette, const std::array<std::string, 3>& tables) {
    const std::size_t colours = std::min(palette.values, 256U);
    palette.rgb.resize(3 * colours);
    for (std::size_t channel = 0; channel < tables.size(); ++channel) {
        const std::string& table = tables[channel];
        if (table.size() < palette.values) {
            return {};
        }

        // Entries are bytes, or little-endian words that may use only their low byte.
        const std::size_t stride = table.size() / 2 < palette.values ? 1 : 2;
        std::size_t significant = 0;
        for (std::size_t high = 1; stride == 2 && high < table.size(); high += 2) {
            significant |= table[high] != 0 ? 1U : 0U;
        }
        for (std::size_t i = 0; i < colours; ++i) {
            palette.rgb[3 * i + channel] =
                static_cast<std::uint8_t>(table[i * palette.values / colours * stride + significant]);
        }
    }
    return palette;
}

}  // namespace datacache::remote
