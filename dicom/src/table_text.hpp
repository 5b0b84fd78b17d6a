#pragma once

#include <datacache/dicom.hpp>

// A look-up table can take 128 KiB, and an item's metadata has room for about one. So the text of a table
// lists only the points between which it is straight: "first,bits,exact,points".

namespace datacache::dicom {

/// The table must have entries. If it cannot be exact in about `max_bytes`, it is as close as it can be.
[[nodiscard]] std::string to_text(const LookupTable& table, std::size_t max_bytes);

[[nodiscard]] std::optional<LookupTable> parse_table(std::string_view text);

}  // namespace datacache::dicom
