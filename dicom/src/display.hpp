#pragma once

#include <datacache/dicom.hpp>

#include "dicom/internal/scope.hpp"

// Reads a Display out of a frame's attributes.

namespace datacache::dicom {

/// All but the palette, which frames share.
[[nodiscard]] Display read_display(const Scope& scope, const ImageAttributes& image);

/// Empty if one of its tables is absent or short.
[[nodiscard]] Palette read_palette(const Scope& scope, bool is_signed);

/// Whether it has a rescale, a modality table or a dose scaling, good or bad.
[[nodiscard]] bool states_modality(const Scope& scope);

/// Whether it has any of those, or a window or a VOI table.
[[nodiscard]] bool states_display(const Scope& scope);

/// Makes the modality values unknown, and drops what is stated in terms of them.
void forget_modality(Display& display);

}  // namespace datacache::dicom
