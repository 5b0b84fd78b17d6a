#pragma once

#include <optional>
#include <span>

#include <datacache/dicom.hpp>

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/source.hpp"

namespace datacache::dicom {

/// What a JPEG or JPEG 2000 image says of itself, which is not always what its file's header says.
struct Codestream {
    std::uint32_t columns = 0;
    std::uint32_t rows = 0;
    std::uint16_t components = 0;
    std::uint16_t precision = 0;

    /// Of its decoded samples, if it shows that.
    std::optional<Photometric> colour_space{};
};

/// Nothing for a coding that has no header of its own. Throws Error (damaged).
[[nodiscard]] std::optional<Codestream> inspect_codestream(Coding coding, std::span<const std::byte> encoded);

/// The same for the fragments between two offsets, but nothing if they are damaged: decoding will say how.
[[nodiscard]] std::optional<Codestream> inspect_stored_frame(Source& source, Coding coding,
                                                             std::uint64_t begin, std::uint64_t end);

/// Corrects the colour space and the low bits, where the codestream knows better.
[[nodiscard]] FrameGeometry overrule(FrameGeometry geometry, const std::optional<Codestream>& codestream);

}  // namespace datacache::dicom
