#pragma once

#include <cstdint>
#include <optional>

#include <datacache/chunked_array.hpp>

namespace datacache::chunked {

/// The item that has the array's own id. docs/volumes.md gives its format.
struct Description {
    ChunkedArrayOptions options;

    /// Every chunk carries this, so that those of an earlier array under the same id are never taken for
    /// this one's.
    std::uint64_t generation = 0;

    bool has_source = false;
    bool is_loaded = false;  ///< ChunkedArray::load_all has finished.
};

/// Nothing on a miss. Throws Error: type_mismatch for any other item, unsupported for a later format.
[[nodiscard]] std::optional<Description> read_description(DataCache& cache, const CacheId& id);

void write_description(DataCache& cache, const CacheId& id, const Description& description);

[[nodiscard]] std::uint64_t random_generation();

/// The same in every process, so that the chunks of a source outlive the loss of their description.
[[nodiscard]] std::uint64_t generation_of_source(const ChunkedArrayOptions& options);

}  // namespace datacache::chunked
