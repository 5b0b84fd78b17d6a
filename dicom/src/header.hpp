#pragma once

#include <optional>
#include <string>
#include <vector>

#include "dicom/internal/description.hpp"
#include "dicom/src/codestream.hpp"
#include "dicom/src/source.hpp"

namespace datacache::dicom {

/// All that is kept of a file: enough to describe, order and decode its frames without parsing it again.
struct Header {
    Description description;
    std::string transfer_syntax;

    /// If not 0, the file is deflated from here on, and the other offsets count inflated bytes.
    std::uint64_t deflated_from = 0;

    /// For pixel data in one piece: where it begins, and whether big-endian bytes lie swapped in words.
    std::uint64_t pixel_offset = 0;
    bool swapped_bytes = false;

    /// For pixel data in fragments: where each frame's first item begins, and then where the last one ends.
    std::vector<std::uint64_t> frame_offsets;

    /// The first frame's, if it overrules the attributes.
    std::optional<Codestream> first_codestream;

    /// The group in which release 0.1 cached the frames, if that was not the study's. It is not remembered.
    std::string former_group;
};

/// Throws Error: type_mismatch if the source is not DICOM; damaged, unsupported, too_large.
[[nodiscard]] Header read_header(Source& file);

/// As File::attribute.
[[nodiscard]] std::optional<Attribute> read_attribute(Source& file, Tag tag, std::uint64_t frame);

}  // namespace datacache::dicom
