#pragma once

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <string>
#include <utility>

#include <datacache/cursor.hpp>
#include <datacache/datacache.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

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

/// As `datacache play` does.
inline void play_through(DataCache& cache, const Sequence& sequence) {
    Cursor cursor{cache, sequence, {.max_frames_behind = 0}};
    for (std::size_t frame = 0; frame < sequence.frames.size(); ++frame) {
        cursor.seek(frame);
        REQUIRE(eventually([&] { return static_cast<bool>(cursor.try_get(frame)); }));
    }
}

#ifdef DATACACHE_HAS_DICOM
/// The ramp, as a frame of 40 columns and 30 rows.
inline void add_ramp_frame(DataCache& cache, const CacheId& id) {
    add_ramp(
        cache, id,
        dicom::to_metadata({.rows = 30, .columns = 40, .element = ElementType::int16, .bits_stored = 16}));
}
#endif

}  // namespace datacache::testing
