#pragma once

#include <datacache/dicom.hpp>

// Release 0.1 cached the right pixels, but sometimes said too little about them, or the wrong thing. Such a
// frame is given new metadata, and is not decoded again. Exported for DICOMweb.

namespace datacache::dicom {

/// Given what a cached frame says of itself, what it should say.
using Correction = std::function<FrameGeometry(const FrameGeometry& cached)>;

/// The metadata as it should be, with any fields that others have added. Nothing if it is right already, or
/// is not a frame's.
[[nodiscard]] DATACACHE_API std::optional<std::string> revise_metadata(std::string_view metadata,
                                                                       const Correction& correct);

/// Revises the item of this id, if there is one and the cache can be changed, without loading it.
DATACACHE_API void revise_cached(DataCache& cache, const CacheId& id, const Correction& correct);

/// Gives a frame another id, if there is one and the cache can be changed.
void move_cached(DataCache& cache, const CacheId& from, const CacheId& to);

/// The frame with the right metadata. If the cache's item cannot be changed, that is a copy.
[[nodiscard]] DATACACHE_API AnyRef revise_frame(DataCache& cache, const CacheId& id, AnyRef frame,
                                                const Correction& correct);

}  // namespace datacache::dicom
