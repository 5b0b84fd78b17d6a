#pragma once

#include <vector>

#include <datacache/dicom.hpp>

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/element.hpp"

// Encapsulated pixel data: an offset table, then fragments, one or more for each frame.

namespace datacache::dicom {

/// Where each frame's first item begins, and then where the last one ends.
[[nodiscard]] std::vector<std::uint64_t> find_frames(Source& source, const DataElement& pixels, Coding coding,
                                                     const ImageAttributes& image,
                                                     std::uint64_t stated_frames);

/// Joins the fragments between two of those offsets, up to a length.
[[nodiscard]] std::vector<std::byte> read_fragments(Source& source, std::uint64_t begin, std::uint64_t end,
                                                    std::uint64_t max_bytes = UINT64_MAX);

}  // namespace datacache::dicom
