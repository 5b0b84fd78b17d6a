#pragma once

#include <optional>
#include <string_view>

#include "dicom/src/source.hpp"

// Steps over data elements without keeping them, for the parts of a file whose size grows with its frames.

namespace datacache::dicom {

inline constexpr std::uint32_t item_tag = 0xFFFE'E000;
inline constexpr std::uint32_t item_end_tag = 0xFFFE'E00D;
inline constexpr std::uint32_t sequence_end_tag = 0xFFFE'E0DD;

struct Encoding {
    bool explicit_vr = true;
    bool big_endian = false;
};

struct DataElement {
    std::uint32_t tag = 0;
    std::string vr;                       ///< Empty if it is implicit.
    std::uint64_t offset = 0;             ///< Of the value.
    std::optional<std::uint32_t> length;  ///< Nothing if a delimiter ends the value.
};

/// Judges by the element at `offset`, since files often misstate their encoding, or do not state it.
[[nodiscard]] Encoding guess_encoding(Source& source, std::uint64_t offset);

[[nodiscard]] DataElement read_element(Source& source, std::uint64_t offset, Encoding encoding);

/// Where the next element begins. Throws Error (damaged) if the source ends first.
[[nodiscard]] std::uint64_t end_of(Source& source, const DataElement& element, Encoding encoding);

/// Drops a value's padding, and replaces what could not be part of a UID or a code with '_'.
[[nodiscard]] std::string clean_code(std::string_view value);

}  // namespace datacache::dicom
