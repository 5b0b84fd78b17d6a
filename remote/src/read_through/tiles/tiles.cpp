#include <datacache/tiles.hpp>

#include "remote/src/read_through/http/url.hpp"
#include "remote/src/read_through/text.hpp"
#include "remote/src/read_through/tiles/seeding.hpp"
#include "remote/src/read_through/tiles/tilejson.hpp"

namespace datacache {
namespace {

std::uint32_t placeholder_value(std::string_view name, const Tile& tile) {
    if (name == "z") {
        return tile.z;
    }
    if (name == "x") {
        return tile.x;
    }
    if (name == "y") {
        return tile.y;
    }
    if (name == "-y") {
        return (std::uint32_t{1} << tile.z) - 1 - tile.y;
    }
    throw Error{ErrorCode::invalid_argument, "a tile template can have {z}, {x}, {y} and {-y}, but not {" +
                                                 remote::percent_encode(name.substr(0, 20)) + "}"};
}

std::string fill_template(std::string_view pattern, const Tile& tile) {
    std::string url;
    while (!pattern.empty()) {
        const auto [before, rest] = remote::cut(pattern, '{');
        const auto [name, after] = remote::cut(rest, '}');
        url += before;
        if (before.size() < pattern.size()) {
            url += std::to_string(placeholder_value(name, tile));
        }
        pattern = after;
    }
    return url;
}

/// Checks the layer. Its source keeps the secrets.
TileLayer without_secrets(TileLayer layer) {
    remote::require_valid(remote::area_of(layer));
    static_cast<void>(fill_template(layer.url_template, {}));
    layer.url_template = remote::Url::parse(layer.url_template).text();

    const auto has = [&layer](std::string_view text) {
        return layer.url_template.find(text) != std::string::npos;
    };
    if (!has("{z}") || !has("{x}") || !(has("{y}") || has("{-y}"))) {
        throw Error{ErrorCode::invalid_argument, "a tile template needs {z}, {x} and {y}"};
    }
    return layer;
}

}  // namespace

Tiles::Tiles(DataCache& cache, const TileLayer& layer, const HttpOptions& http,
             const ReadThroughOptions& options)
    : layer_{without_secrets(layer)}, read_through_{cache, http_source(layer.url_template, http), options} {}

Fetched Tiles::get(const Tile& tile, const ReadOptions& options) {
    return remote::touches(remote::area_of(layer_), tile) ? read_through_.get(key_of(tile), options)
                                                          : Fetched{};
}

std::uint64_t Tiles::count(const TileArea& area) const {
    return remote::TileSet{area, remote::area_of(layer_)}.size();
}

SeedProgress Tiles::seed(const TileArea& area, const SeedOptions& options) {
    if (!(options.requests_per_second >= 0)) {
        throw Error{ErrorCode::invalid_argument, "the rate cannot be negative"};
    }
    const remote::TileSet set{area, remote::area_of(layer_)};
    if (set.size() > options.max_tiles) {
        throw Error{ErrorCode::too_large,
                    "the area has " + std::to_string(set.size()) + " tiles, and the limit is " +
                        std::to_string(options.max_tiles) + ": choose a smaller one, or a lower zoom"};
    }

    remote::store_layer(read_through_.cache(), layer_, read_through_.options().persistence);
    SeedProgress progress = remote::seed_tiles(*this, set, options);
    read_through_.cache().flush();
    return progress;
}

std::string Tiles::key_of(const Tile& tile) const {
    if (tile.z > max_tile_zoom || (tile.x | tile.y) >> tile.z != 0) {
        throw Error{ErrorCode::invalid_argument, "there is no tile " + std::to_string(tile.z) + "/" +
                                                     std::to_string(tile.x) + "/" + std::to_string(tile.y)};
    }
    return fill_template(layer_.url_template, tile);
}

}  // namespace datacache
