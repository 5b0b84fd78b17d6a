#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <datacache/dicom_attributes.hpp>

#include "dicom/src/source.hpp"

// The start of a data element: its tag, its VR and the length of its value.

namespace datacache::dicom {

inline constexpr Tag item_tag = 0xFFFE'E000;
inline constexpr Tag item_end_tag = 0xFFFE'E00D;
inline constexpr Tag sequence_end_tag = 0xFFFE'E0DD;

struct Encoding {
    bool explicit_vr = true;
    bool big_endian = false;
};

struct DataElement {
    Tag tag = 0;
    std::string vr;                       ///< Empty if it is implicit.
    std::uint64_t offset = 0;             ///< Of the value.
    std::optional<std::uint32_t> length;  ///< Nothing if a delimiter ends the value.
};

/// Judges by the element at `offset`, since files often misstate their encoding, or do not state it.
[[nodiscard]] Encoding guess_encoding(Source& source, std::uint64_t offset);

[[nodiscard]] DataElement read_element(Source& source, std::uint64_t offset, Encoding encoding);

/// Where an element that has a length ends. Throws Error (damaged) if the source ends first.
[[nodiscard]] std::uint64_t end_of(Source& source, const DataElement& element);

/// Whether a VR has one value, in which backslashes and leading spaces count.
[[nodiscard]] bool is_free_text(std::string_view vr) noexcept;

/// Drops a value's padding, and replaces what could not be part of a UID or a code with '_'.
[[nodiscard]] std::string clean_code(std::string_view value);

}  // namespace datacache::dicom
