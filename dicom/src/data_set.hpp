#pragma once

#include "dicom/src/header.hpp"

namespace datacache::dicom {

/// What the attributes before the pixel data say.
struct DataSet {
    Placement placement;
    ImageAttributes image;
    std::uint64_t stated_frames = 1;
    bool has_pixel_url = false;

    /// Where parsing stopped: before the per-frame attributes, which would take memory for every frame.
    std::uint64_t end = 0;
};

/// Parses with DCMTK. Throws Error: damaged, too_large, ...
[[nodiscard]] DataSet read_data_set(Source& source, std::uint64_t offset, Encoding encoding);

/// DCMTK logs to standard error unless told otherwise. Loggers to which the host gave a level keep it.
void silence_dcmtk();

}  // namespace datacache::dicom
