#pragma once

#include <string_view>

#include <datacache/datacache.hpp>

namespace datacache::web {

/// Forgets the group. With datacache::dicom, what else the cache knows of a study with this UID goes too.
void forget(DataCache& cache, std::string_view group);

}  // namespace datacache::web
