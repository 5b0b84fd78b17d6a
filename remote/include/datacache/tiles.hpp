#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/http_source.hpp>
#include <datacache/read_through.hpp>

// Map tiles in the Web Mercator grid, with row 0 in the north.

namespace datacache {

inline constexpr unsigned max_tile_zoom = 30;

struct Tile {
    unsigned z = 0;
    std::uint32_t x = 0;
    std::uint32_t y = 0;

    friend bool operator==(const Tile&, const Tile&) = default;
};

/// In degrees. An area whose west is greater than its east crosses the antimeridian.
struct Bounds {
    double west = -180;
    double south = -90;
    double east = 180;
    double north = 90;

    friend bool operator==(const Bounds&, const Bounds&) = default;
};

struct TileLayer {
    /// An http(s) URL with {z}, {x} and {y}; or {-y}, for a server whose row 0 is in the south.
    std::string url_template{};

    std::string name{};
    std::string attribution{};
    std::string format{};  ///< Such as "png".
    unsigned min_zoom = 0;
    unsigned max_zoom = max_tile_zoom;
    Bounds bounds{};

    friend bool operator==(const TileLayer&, const TileLayer&) = default;
};

/// Reads a TileJSON document. Throws Error (invalid_argument).
[[nodiscard]] DATACACHE_API TileLayer parse_tilejson(std::string_view text);

/// The layers that have been seeded into this cache, without their secrets.
[[nodiscard]] DATACACHE_API std::vector<TileLayer> seeded_layers(DataCache& cache);

struct TileArea {
    Bounds bounds{};
    unsigned min_zoom = 0;
    unsigned max_zoom = 0;
};

/// The counts add up to `total` once a seeding is complete.
struct SeedProgress {
    std::uint64_t total = 0;
    std::uint64_t downloaded = 0;
    std::uint64_t cached = 0;   ///< Already there.
    std::uint64_t missing = 0;  ///< The server has no such tile.
    std::uint64_t failed = 0;
    std::uint64_t downloaded_bytes = 0;
    std::optional<Error> error{};  ///< The failure that ended it, or else the first.

    [[nodiscard]] std::uint64_t done() const noexcept { return downloaded + cached + missing + failed; }
};

struct SeedOptions {
    /// A larger area is refused before any request.
    std::uint64_t max_tiles = 1'000'000;

    /// 0: no limit.
    double requests_per_second = 20;

    /// Ask about the tiles that are cached, too. Otherwise they are skipped, so seeding again resumes.
    bool refresh = false;

    /// Seeding ends when the server stays offline this long, or this many tiles fail in a row.
    std::chrono::milliseconds offline_timeout = std::chrono::seconds{5};
    unsigned max_failures = 10;

    /// Called after each tile, by one thread at a time. What it throws ends the seeding, and is thrown.
    std::function<void(const SeedProgress&)> on_progress{};

    /// Ends the seeding early, with no error.
    std::stop_token stop{};
};

/// One layer, read through a cache. A tile is the item of its URL, as for `http_source`. Thread-safe.
class DATACACHE_API Tiles {
public:
    /// Borrows `cache`. Throws Error (invalid_argument) for a layer that makes no sense.
    Tiles(DataCache& cache, const TileLayer& layer, const HttpOptions& http = {},
          const ReadThroughOptions& options = {});

    /// A tile outside the layer is not found, with no request.
    [[nodiscard]] Fetched get(const Tile& tile, const ReadOptions& options = {});

    /// How many of the layer's tiles the area touches. Throws Error (invalid_argument) for a bad area.
    [[nodiscard]] std::uint64_t count(const TileArea& area) const;

    /// Brings them into the cache, lowest zoom first, and flushes it. Throws Error (too_large) if they are
    /// more than `max_tiles`.
    SeedProgress seed(const TileArea& area, const SeedOptions& options = {});

    /// The tile's key in `read_through()`.
    [[nodiscard]] std::string key_of(const Tile& tile) const;

    [[nodiscard]] const TileLayer& layer() const noexcept { return layer_; }
    [[nodiscard]] ReadThrough& read_through() noexcept { return read_through_; }

private:
    TileLayer layer_;
    ReadThrough read_through_;
};

}  // namespace datacache
