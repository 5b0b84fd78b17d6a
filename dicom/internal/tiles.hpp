#pragma once

#include <datacache/dicom.hpp>

namespace datacache::dicom {

/// Whether the frame is smaller than its attributes say, in an instance that could be a slide though it does
/// not say so. Only the instance's other frames can tell. Exported for DICOMweb.
[[nodiscard]] DATACACHE_API bool may_be_edge_tile(const ImageAttributes& image, std::uint64_t frames,
                                                  std::string_view transfer_syntax,
                                                  std::span<const std::byte> encoded);

}  // namespace datacache::dicom
