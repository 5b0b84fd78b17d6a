#pragma once

#include "dicom/src/codestream.hpp"

// Some converters copy a slide's tiles as they are, so those at the right and the bottom may be too small.

namespace datacache::dicom {

/// Whether it fits inside the frame, and does not fill it.
[[nodiscard]] bool is_partial_tile(const Codestream& codestream, const FrameGeometry& geometry) noexcept;

/// Recognises a slide that is not labelled as one, by the sizes of its colour frames: they make a grid of
/// at least two by two, in which the last column is narrower, or the last row shorter, and all else is whole.
[[nodiscard]] bool has_tile_grid(Source& source, const ImageAttributes& image, Coding coding,
                                 std::span<const std::uint64_t> frame_offsets);

/// Puts a tile at the top left of a frame. The rest is white if it has colour, as glass is, and else zero.
void pad_tile(const FrameGeometry& tile, std::span<const std::byte> samples, const FrameGeometry& frame,
              std::span<std::byte> out);

}  // namespace datacache::dicom
