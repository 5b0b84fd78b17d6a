#pragma once

#include "dicom/src/header.hpp"

// A Header's stored form: its fields in order, little-endian, with a count before each list. To change it,
// change the label of the file's record too.

namespace datacache::dicom {

[[nodiscard]] std::vector<std::byte> to_bytes(const Header& header);

/// Nothing unless the bytes are those of a whole header.
[[nodiscard]] std::optional<Header> header_from_bytes(std::span<const std::byte> bytes);

}  // namespace datacache::dicom
