#pragma once

#include <string_view>

#include "dicom/internal/cached_instance.hpp"

namespace datacache::remote {

/// Visits the images in the cached DICOMweb metadata of a study's group, from any server, in no order and
/// perhaps more than once. It makes no request, and skips what is damaged. Exported for the console.
DATACACHE_API void for_each_listed_instance(DataCache& cache, std::string_view group,
                                            const dicom::InstanceVisitor& visit);

}  // namespace datacache::remote
