#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <datacache/handles.hpp>

// Pictures of cached frames. In a build without datacache::dicom, no item is a frame.

namespace datacache::web {

struct FrameShape {
    std::uint16_t columns = 0;
    std::uint16_t rows = 0;
    bool is_grey = false;  ///< Only then does a window apply.
};

struct GreyWindow {
    double center = 0;
    double width = 1;
};

/// Nothing unless this is a frame's metadata.
[[nodiscard]] std::optional<FrameShape> frame_shape(std::string_view metadata);

/// A PNG file of at most 1024 pixels a side. Throws Error (type_mismatch, unsupported).
[[nodiscard]] std::string frame_png(const AnyRef& frame, std::optional<GreyWindow> window);

}  // namespace datacache::web
