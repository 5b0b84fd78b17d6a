#include "remote/src/read_through/tiles/tilejson.hpp"

#include <array>

#include <nlohmann/json.hpp>

#include "remote/src/read_through/pooled_bytes.hpp"
#include "remote/src/read_through/text.hpp"
#include "remote/src/read_through/tiles/grid.hpp"

namespace datacache {
namespace {

constexpr std::string_view layers_group = "tile-layers";
constexpr std::size_t max_tilejson_bytes = 8 << 20;
constexpr int max_tilejson_depth = 64;

/// The parser has no limits of its own, and takes about 80 bytes for each level.
void require_modest(std::string_view text) {
    if (text.size() > max_tilejson_bytes) {
        throw Error{ErrorCode::too_large, "TileJSON may be at most 8 MiB"};
    }

    int depth = 0;
    bool in_string = false;
    for (std::size_t at = 0; at < text.size() && depth <= max_tilejson_depth; ++at) {
        const char letter = text[at];
        if (in_string) {
            at += letter == '\\' ? 1 : 0;
        } else if (letter == '[' || letter == '{') {
            ++depth;
        } else if (letter == ']' || letter == '}') {
            --depth;
        }
        in_string = in_string != (letter == '"');
    }
    if (depth > max_tilejson_depth) {
        throw Error{ErrorCode::too_large, "TileJSON may be nested at most 64 deep"};
    }
}

/// TileJSON allows null wherever it allows nothing.
template <class Value>
void read_member(const nlohmann::json& document, const char* name, Value& value) {
    if (const auto found = document.find(name); found != document.end() && !found->is_null()) {
        found->get_to(value);
    }
}

TileLayer layer_in(const nlohmann::json& document) {
    TileLayer layer;
    document.at("tiles").at(0).get_to(layer.url_template);
    read_member(document, "name", layer.name);
    read_member(document, "attribution", layer.attribution);
    read_member(document, "format", layer.format);
    read_member(document, "minzoom", layer.min_zoom);
    read_member(document, "maxzoom", layer.max_zoom);

    std::array<double, 4> bounds{-180, -90, 180, 90};
    read_member(document, "bounds", bounds);
    layer.bounds = {bounds[0], bounds[1], bounds[2], bounds[3]};

    std::string scheme;
    read_member(document, "scheme", scheme);
    if (const std::size_t row = layer.url_template.find("{y}"); scheme == "tms" && row != std::string::npos) {
        layer.url_template.insert(row + 1, "-");
    }
    return layer;
}

}  // namespace

TileLayer parse_tilejson(std::string_view text) {
    require_modest(text);

    // The parser's own message could quote a URL with its key.
    const nlohmann::json document = nlohmann::json::parse(text, nullptr, false);
    if (!document.is_object()) {
        throw Error{ErrorCode::invalid_argument, "not TileJSON: it is not a JSON object"};
    }
    try {
        TileLayer layer = layer_in(document);
        remote::require_valid(remote::area_of(layer));
        return layer;
    } catch (const nlohmann::json::exception& error) {
        throw Error{ErrorCode::invalid_argument, std::string{"not TileJSON: "} + error.what()};
    }
}

std::vector<TileLayer> seeded_layers(DataCache& cache) {
    std::vector<TileLayer> layers;
    for (const CacheId& id : cache.items(layers_group)) {
        if (const Ref<std::byte[]> text = cache.get<std::byte[]>(id)) {
            layers.push_back(parse_tilejson(remote::text_of(text.span())));
        }
    }
    return layers;
}

void remote::store_layer(DataCache& cache, const TileLayer& layer, Persistence persistence) {
    nlohmann::json document;
    document["tilejson"] = "3.0.0";
    document["tiles"].push_back(layer.url_template);
    document["name"] = layer.name;
    document["attribution"] = layer.attribution;
    document["format"] = layer.format;
    document["minzoom"] = layer.min_zoom;
    document["maxzoom"] = layer.max_zoom;
    document["bounds"] =
        std::array{layer.bounds.west, layer.bounds.south, layer.bounds.east, layer.bounds.north};

    PooledBytes text{cache};
    text.append(bytes_of(document.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace)));
    cache.add_persistent({layers_group, layer.url_template, persistence}, text.take());
}

}  // namespace datacache
