#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <datacache/dicom_attributes.hpp>

// From DICOM JSON (PS3.18, annex F) to the attributes that a file would give.

namespace datacache::remote {

/// Nothing unless it is eight hexadecimal digits.
[[nodiscard]] std::optional<dicom::Tag> parse_tag(std::string_view name) noexcept;

/// Gives the value that an attribute links to, or nothing to leave it empty. `path` is the tags of the
/// sequences round the attribute, and then its own.
using LinkReader =
    std::function<std::optional<std::string>(std::span<const dicom::Tag> path, const std::string& uri)>;

/// Takes an object from a DataSetSplitter, which has bounded its size and depth, and keeps the attributes for
/// which `keep` is true. Throws Error (damaged).
[[nodiscard]] dicom::DataSet parse_data_set(const std::string& text, bool (*keep)(dicom::Tag),
                                            const LinkReader& read_link);

}  // namespace datacache::remote
