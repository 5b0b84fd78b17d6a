#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include <datacache/dicom.hpp>

#include "dicom/src/element.hpp"

namespace datacache::dicom {

/// Where a file belongs among others.
struct Placement {
    std::string study_uid;
    std::string series_uid;
    std::int32_t series_number = 0;
    std::int32_t instance_number = 0;

    /// The slice's unit normal, and its distance from the origin along that. All zero if the file has none.
    std::array<double, 3> normal{};
    double depth = 0;
};

/// All that is kept of a file: enough to name, order and decode its frames without parsing it again.
struct Header {
    Placement placement;
    ImageAttributes image;
    std::string transfer_syntax;
    std::uint64_t frames = 0;

    /// If not 0, the file is deflated from here on, and the other offsets count inflated bytes.
    std::uint64_t deflated_from = 0;

    /// For pixel data in one piece: where it begins, and whether big-endian bytes lie swapped in words.
    std::uint64_t pixel_offset = 0;
    bool swapped_bytes = false;

    /// For pixel data in fragments: where each frame's first item begins, and then where the last one ends.
    std::vector<std::uint64_t> frame_offsets;
};

/// Throws Error: type_mismatch if the source is not DICOM; damaged, unsupported, too_large.
[[nodiscard]] Header read_header(Source& source);

}  // namespace datacache::dicom
