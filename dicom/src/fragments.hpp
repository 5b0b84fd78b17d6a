#pragma once

#include <vector>

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/element.hpp"

// Encapsulated pixel data: an offset table, then fragments, one or more for each frame.

namespace datacache::dicom {

/// Where each frame's first item begins, and then where the last one ends.
[[nodiscard]] std::vector<std::uint64_t> find_frames(Source& source, const DataElement& pixels, Coding coding,
                                                     std::uint64_t stated_frames);

/// Joins the fragments between two of those offsets.
[[nodiscard]] std::vector<std::byte> read_fragments(Source& source, std::uint64_t begin, std::uint64_t end);

}  // namespace datacache::dicom
