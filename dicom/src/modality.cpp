#include "dicom/src/modality.hpp"

#include "dicom/src/codecs.hpp"
#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

bool has_modality_values(const FrameGeometry& geometry) noexcept {
    const Display& display = geometry.display;
    if (geometry.samples != 1 || geometry.photometric == Photometric::palette) {
        return false;
    }
    return has_entries(display.modality_table) ? display.modality_table->is_exact : display.has_rescale;
}

}  // namespace

FrameGeometry geometry_of_item(const AnyRef& frame) {
    std::optional<FrameGeometry> geometry = frame ? parse_metadata(frame.metadata()) : std::nullopt;
    if (!geometry || frame.element_type() != geometry->element || frame.bytes().size() != geometry->bytes()) {
        throw Error{ErrorCode::type_mismatch, "the item is not a DICOM frame"};
    }
    return std::move(*geometry);
}

std::optional<double> modality_value(const FrameGeometry& geometry, double stored) noexcept {
    return has_modality_values(geometry) ? std::optional{apply_modality(geometry.display, stored)}
                                         : std::nullopt;
}

std::optional<std::vector<double>> modality_values(const FrameGeometry& geometry,
                                                   std::span<const std::byte> frame) {
    require_frame_bytes(geometry, frame.size());
    if (!has_modality_values(geometry)) {
        return std::nullopt;
    }
    std::vector<double> values(static_cast<std::size_t>(geometry.pixels()));
    with_element_type(geometry.element, [&]<class T>(T) {
        for (std::size_t i = 0; i < values.size(); ++i) {
            values[i] = apply_modality(geometry.display, static_cast<double>(load_sample<T>(frame, i)));
        }
    });
    return values;
}

std::optional<std::vector<double>> modality_values(const AnyRef& frame) {
    return modality_values(geometry_of_item(frame), frame.bytes());
}

}  // namespace datacache::dicom
