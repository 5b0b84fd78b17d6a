#pragma once

#include <datacache/tiles.hpp>

#include "remote/src/read_through/tiles/grid.hpp"

namespace datacache::remote {

/// Brings the set's tiles into the cache, on as many threads as the ReadThrough's concurrency allows.
[[nodiscard]] SeedProgress seed_tiles(Tiles& tiles, const TileSet& set, const SeedOptions& options);

}  // namespace datacache::remote
