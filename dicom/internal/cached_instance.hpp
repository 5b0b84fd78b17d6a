#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "dicom/internal/description.hpp"

// What a cache knows of its studies, without their files or their server. Exported for the console.

namespace datacache::dicom {

/// A file or a DICOMweb instance, whose frames may or may not be in the cache.
struct CachedInstance {
    /// The item of a frame, which is counted from 0.
    [[nodiscard]] std::string item_of(std::uint64_t frame) const {
        return item_prefix + std::to_string(first_frame_number + frame);
    }

    std::string group;
    std::string item_prefix;
    std::uint64_t first_frame_number = 0;
    Description description;
};

using InstanceVisitor = std::function<void(CachedInstance&&)>;

/// Visits the remembered files that have frames, of the groups that are wanted, in no order.
DATACACHE_API void for_each_remembered_file(DataCache& cache,
                                            const std::function<bool(std::string_view group)>& is_wanted,
                                            const InstanceVisitor& visit);

}  // namespace datacache::dicom
