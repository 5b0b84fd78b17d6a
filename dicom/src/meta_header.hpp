#pragma once

#include <string>

#include "dicom/src/element.hpp"

namespace datacache::dicom {

/// What comes before a file's data set.
struct MetaHeader {
    std::string transfer_syntax{};  ///< Empty if none is named.
    DataSet attributes{};
    std::uint64_t end = 0;
};

/// Steps over any command too. Throws Error: type_mismatch if the source is not DICOM; damaged, too_large.
[[nodiscard]] MetaHeader read_meta_header(Source& source);

/// Steps over any further meta header at `offset`, which a program has left by wrapping a whole file in a
/// new one. The first header is that of the last writer, so it is the one that counts.
[[nodiscard]] std::uint64_t skip_later_meta_headers(Source& source, std::uint64_t offset);

}  // namespace datacache::dicom
