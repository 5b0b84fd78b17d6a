// A frame's geometry: from DICOM attributes, and to and from metadata.

#include <algorithm>
#include <array>
#include <bit>

#include <datacache/dicom.hpp>

#include "dicom/src/fields.hpp"

namespace datacache::dicom {
namespace {

constexpr std::string_view frame_label = "dicom-frame/1";
constexpr std::uint16_t max_samples = 4;

/// In the order of Photometric.
constexpr std::array<std::string_view, 7> photometric_names{"monochrome1", "monochrome2", "palette", "rgb",
                                                            "ybr_full",    "ybr_partial", "other"};

Photometric photometric_of(const ImageAttributes& attributes) {
    const std::string& name = attributes.photometric_interpretation;
    if (attributes.samples_per_pixel == 1) {
        if (name.starts_with("PALETTE")) {
            return Photometric::palette;
        }
        return name == "MONOCHROME1" ? Photometric::monochrome1 : Photometric::monochrome2;
    }
    if (attributes.samples_per_pixel != 3 || name == "HSV") {
        return Photometric::other;
    }
    if (name.starts_with("YBR_FULL")) {
        return Photometric::ybr_full;
    }
    // YBR_RCT and YBR_ICT name transforms inside JPEG 2000, which decoding undoes.
    return name.starts_with("YBR_PARTIAL") ? Photometric::ybr_partial : Photometric::rgb;
}

ElementType element_of(const ImageAttributes& attributes) {
    const unsigned bits = attributes.bits_allocated;
    if (attributes.is_float && (bits == 32 || bits == 64)) {
        return bits == 32 ? ElementType::float32 : ElementType::float64;
    }
    if (!attributes.is_float && bits == 1) {
        return ElementType::uint8;
    }
    if (attributes.is_float || bits < 8 || bits > 64 || !std::has_single_bit(bits)) {
        throw Error{bits == 0 ? ErrorCode::damaged : ErrorCode::unsupported,
                    "BitsAllocated is " + std::to_string(bits) + "; it must be 1, 8, 16, 32 or 64"};
    }
    const ElementType narrowest = attributes.is_signed ? ElementType::int8 : ElementType::uint8;
    return static_cast<ElementType>(static_cast<int>(narrowest) + std::countr_zero(bits / 8));
}

}  // namespace

FrameGeometry geometry_of(const ImageAttributes& attributes) {
    const std::string size = std::to_string(attributes.columns) + " x " + std::to_string(attributes.rows);
    if (attributes.rows == 0 || attributes.columns == 0) {
        throw Error{ErrorCode::damaged, "Columns and Rows give an image of " + size + " pixels"};
    }
    if (attributes.samples_per_pixel == 0 || attributes.samples_per_pixel > max_samples) {
        throw Error{
            ErrorCode::unsupported,
            "SamplesPerPixel is " + std::to_string(attributes.samples_per_pixel) + "; it must be 1 to 4"};
    }

    const bool all_stored = attributes.is_float || attributes.bits_stored == 0;
    FrameGeometry geometry{
        .rows = attributes.rows,
        .columns = attributes.columns,
        .samples = attributes.samples_per_pixel,
        .element = element_of(attributes),
        .bits_stored = all_stored ? attributes.bits_allocated
                                  : std::min(attributes.bits_stored, attributes.bits_allocated),
        .photometric = photometric_of(attributes),
        .display = attributes.display,
    };
    if (geometry.bytes() > max_frame_bytes) {
        throw Error{ErrorCode::too_large, "a frame of " + size + " pixels takes " +
                                              std::to_string(geometry.bytes()) +
                                              " bytes; the limit is 2 GiB"};
    }
    return geometry;
}

std::string to_metadata(const FrameGeometry& geometry) {
    FieldWriter fields{frame_label};
    fields.add("rows", geometry.rows);
    fields.add("columns", geometry.columns);
    fields.add("samples", geometry.samples);
    fields.add("type", array_type_name(geometry.element));
    fields.add("bits", geometry.bits_stored);
    fields.add("photometric", photometric_names.at(static_cast<std::size_t>(geometry.photometric)));
    fields.add(geometry.display);
    return fields.text();
}

std::optional<FrameGeometry> parse_metadata(std::string_view metadata) {
    const FieldReader fields{metadata};
    if (fields.label() != frame_label) {
        return std::nullopt;
    }

    FrameGeometry geometry;
    const std::optional<ElementType> element = parse_array_type(fields.find("type").value_or(""));
    const auto* const name = std::ranges::find(photometric_names, fields.find("photometric").value_or(""));
    const bool whole = element && name != photometric_names.end() && fields.read("rows", geometry.rows) &&
                       fields.read("columns", geometry.columns) && fields.read("samples", geometry.samples) &&
                       fields.read("bits", geometry.bits_stored) && fields.read(geometry.display);
    if (!whole || geometry.elements() == 0 || geometry.samples > max_samples) {
        return std::nullopt;
    }
    geometry.element = *element;
    geometry.photometric = static_cast<Photometric>(name - photometric_names.begin());
    return geometry;
}

}  // namespace datacache::dicom
