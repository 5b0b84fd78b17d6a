#pragma once

#include "dicom/src/codestream.hpp"

// What is read of a JPEG 2000 image (T.800, annex A) before OpenJPEG is given it.

namespace datacache::dicom {

/// Leaves out any JP2 boxes before it. Throws Error (damaged) if there is none.
[[nodiscard]] std::span<const std::byte> find_codestream(std::span<const std::byte> encoded);

/// Throws Error (damaged).
[[nodiscard]] Codestream inspect_jpeg2000(std::span<const std::byte> encoded);

/// OpenJPEG allocates for every tile, code block and packet that a header announces, whether or not it has
/// data. Throws Error (too_large) if there are far more than the image has any use for.
void require_modest_structure(std::span<const std::byte> codestream);

}  // namespace datacache::dicom
