#pragma once

#include <datacache/dicomweb.hpp>

#include "dicom/internal/revision.hpp"
#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

// What a listing says of a frame, and how that corrects one that release 0.1 cached.

namespace datacache::remote {

/// Throws Error (invalid_argument) unless the frame came from a listing.
[[nodiscard]] const Instance& instance_of(const DicomwebFrame& frame);

/// With the tables that its metadata links to, which are downloaded the first time.
[[nodiscard]] dicom::FrameGeometry linked_geometry(DicomwebSource& source, DataCache& cache,
                                                   const DicomwebFrame& frame, const std::stop_token& stop);

[[nodiscard]] bool needs_revision(const DicomwebFrame& frame);

/// It borrows its arguments. Once `stop` is requested, it does without the server.
[[nodiscard]] dicom::Correction correction_of(DicomwebSource& source, ReadThrough& through,
                                              const DicomwebFrame& frame, const std::stop_token& stop);

}  // namespace datacache::remote
