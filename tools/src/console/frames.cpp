#include "tools/src/console/frames.hpp"

#include <datacache/error.hpp>

#ifdef DATACACHE_HAS_DICOM
#include <datacache/dicom.hpp>
#endif

namespace datacache::web {

#ifdef DATACACHE_HAS_DICOM

std::optional<FrameShape> frame_shape(std::string_view metadata) {
    const std::optional<dicom::FrameGeometry> geometry = dicom::parse_metadata(metadata);
    if (!geometry) {
        return std::nullopt;
    }
    return FrameShape{.columns = geometry->columns,
                      .rows = geometry->rows,
                      .is_grey = geometry->photometric == dicom::Photometric::monochrome1 ||
                                 geometry->photometric == dicom::Photometric::monochrome2};
}

std::string frame_png(const AnyRef& frame, std::optional<GreyWindow> window) {
    dicom::DrawOptions options{.max_side = 1024};
    if (window) {
        options.window = dicom::Window{.center = window->center, .width = window->width};
    }
    return dicom::encode_png(dicom::draw(frame, options));
}

#else

std::optional<FrameShape> frame_shape(std::string_view /*metadata*/) {
    return std::nullopt;
}

std::string frame_png(const AnyRef& /*frame*/, std::optional<GreyWindow> /*window*/) {
    throw Error{ErrorCode::unsupported, "this build draws no pictures: it was made with DATACACHE_DICOM=OFF"};
}

#endif

}  // namespace datacache::web
