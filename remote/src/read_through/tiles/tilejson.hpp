#pragma once

#include <datacache/tiles.hpp>

namespace datacache::remote {

/// Keeps the layer in the cache, as TileJSON, for `seeded_layers`. Its template must hold no secret.
void store_layer(DataCache& cache, const TileLayer& layer, Persistence persistence);

}  // namespace datacache::remote
