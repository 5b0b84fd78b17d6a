#pragma once

#include <cstddef>
#include <memory>

#include <datacache/memory_source.hpp>

namespace datacache::platform {

/// A quarter of the usual vm.max_map_count, which the host's threads and libraries need too.
inline constexpr std::size_t default_max_mappings = 16'384;

/// Large buffers are mappings of their own, up to `max_mappings` at a time; the rest come from malloc.
[[nodiscard]] std::shared_ptr<MemorySource> make_system_source(
    std::size_t max_mappings = default_max_mappings);

/// Null if the program does not link jemalloc, or jemalloc has no arena left.
[[nodiscard]] std::shared_ptr<MemorySource> make_jemalloc_source();

/// Cuts mid-sized buffers from larger ones of `inner`, which should be in huge pages, and passes on the rest.
[[nodiscard]] std::shared_ptr<MemorySource> make_carving_source(std::shared_ptr<MemorySource> inner);

}  // namespace datacache::platform
