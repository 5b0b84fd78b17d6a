#pragma once

#include <datacache/read_through.hpp>

#include "remote/src/read_through/dicomweb/instance.hpp"

namespace datacache::remote {

/// As Dicomweb::attribute. It reads the metadata in which the instance was listed, which is usually cached.
[[nodiscard]] std::optional<dicom::Attribute> search_attribute(ReadThrough& through, const Instance& instance,
                                                               std::size_t frame, dicom::Tag tag,
                                                               const BulkReader& read_bulk);

}  // namespace datacache::remote
