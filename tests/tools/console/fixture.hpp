#pragma once

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <string>
#include <utility>

#include <datacache/datacache.hpp>

#ifdef DATACACHE_HAS_DICOM
#include <datacache/dicom.hpp>
#endif

namespace datacache::testing {

inline Options watched_options(const std::filesystem::path& directory = {}) {
    return {.memory_limit = 16 << 20, .directory = directory, .watch_pressure = false};
}

/// 2,400 bytes: 1,200 numbers that rise from -600.
inline void add_ramp(DataCache& cache, const CacheId& id, const std::string& metadata = {}) {
    Owned<std::int16_t[]> ramp = cache.alloc<std::int16_t[]>(1200);
    std::ranges::generate(ramp, [next = std::int16_t{-600}]() mutable { return next++; });
    cache.add_persistent(id, std::move(ramp), {.metadata = metadata});
}

#ifdef DATACACHE_HAS_DICOM
/// The same, as a frame of 40 columns and 30 rows.
inline void add_ramp_frame(DataCache& cache, const CacheId& id) {
    add_ramp(
        cache, id,
        dicom::to_metadata({.rows = 30, .columns = 40, .element = ElementType::int16, .bits_stored = 16}));
}
#endif

}  // namespace datacache::testing
