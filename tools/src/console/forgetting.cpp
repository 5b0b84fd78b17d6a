#include "tools/src/console/forgetting.hpp"

#ifdef DATACACHE_HAS_DICOM
#include <datacache/dicom.hpp>
#endif

namespace datacache::web {

void forget(DataCache& cache, std::string_view group) {
#ifdef DATACACHE_HAS_DICOM
    if (!group.empty()) {
        dicom::forget_study(cache, group);
        return;
    }
#endif
    cache.forget_group(group);
}

}  // namespace datacache::web
