#include "remote/src/read_through/tiles/grid.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace datacache::remote {
namespace {

using Run = TileSet::Run;

/// The tiles between two fractions of the world's side. An edge that only meets a tile does not touch it.
Run run_between(double from, double to, unsigned zoom) {
    const double side = std::ldexp(1.0, static_cast<int>(zoom));
    const double begin = std::clamp(std::floor(from * side), 0.0, side - 1);
    const double end = std::clamp(std::ceil(to * side), begin + 1, side);
    return {static_cast<std::uint32_t>(begin), static_cast<std::uint32_t>(end)};
}

Run rows_of(const Bounds& bounds, unsigned zoom) {
    const auto fraction = [](double latitude) {
        return (1 - std::asinh(std::tan(latitude / 180 * std::numbers::pi)) / std::numbers::pi) / 2;
    };
    return run_between(fraction(bounds.north), fraction(bounds.south), zoom);
}

std::vector<Run> columns_of(const Bounds& bounds, unsigned zoom) {
    const double west = (bounds.west + 180) / 360;
    const double east = (bounds.east + 180) / 360;
    if (west <= east) {
        return {run_between(west, east, zoom)};
    }
    const Run left = run_between(0, east, zoom);
    const Run right = run_between(west, 1, zoom);
    return {left, {std::max(left.end, right.begin), right.end}};
}

Run overlap(Run a, Run b) {
    const std::uint32_t begin = std::max(a.begin, b.begin);
    return {begin, std::max(begin, std::min(a.end, b.end))};
}

std::uint64_t length(Run run) {
    return run.end - run.begin;
}

bool holds(Run run, std::uint32_t index) {
    return index >= run.begin && index < run.end;
}

}  // namespace

void require_valid(const TileArea& area) {
    const Bounds& bounds = area.bounds;
    if (!(std::abs(bounds.west) <= 180 && std::abs(bounds.east) <= 180)) {
        throw Error{ErrorCode::invalid_argument, "west and east must be from -180 to 180 degrees"};
    }
    if (!(bounds.south >= -90 && bounds.south <= bounds.north && bounds.north <= 90)) {
        throw Error{ErrorCode::invalid_argument,
                    "south and north must be from -90 to 90 degrees, in that order"};
    }
    if (area.min_zoom > area.max_zoom || area.max_zoom > max_tile_zoom) {
        throw Error{ErrorCode::invalid_argument,
                    "zooms must be from 0 to " + std::to_string(max_tile_zoom) + ", the lowest first"};
    }
}

TileSet::TileSet(const TileArea& first, const TileArea& second) {
    require_valid(first);
    require_valid(second);
    for (unsigned zoom = std::max(first.min_zoom, second.min_zoom);
         zoom <= std::min(first.max_zoom, second.max_zoom); ++zoom) {
        const Run rows = overlap(rows_of(first.bounds, zoom), rows_of(second.bounds, zoom));
        for (const Run one : columns_of(first.bounds, zoom)) {
            for (const Run other : columns_of(second.bounds, zoom)) {
                blocks_.push_back({zoom, overlap(one, other), rows, size_});
                size_ += length(blocks_.back().columns) * length(rows);
            }
        }
    }
}

Tile TileSet::at(std::uint64_t index) const {
    // The last block to begin at or before the index is not an empty one.
    const Block& block = *std::prev(std::ranges::upper_bound(blocks_, index, {}, &Block::first_index));
    const std::uint64_t place = index - block.first_index;
    return {block.zoom, block.columns.begin + static_cast<std::uint32_t>(place % length(block.columns)),
            block.rows.begin + static_cast<std::uint32_t>(place / length(block.columns))};
}

bool touches(const TileArea& area, const Tile& tile) {
    return tile.z >= area.min_zoom && tile.z <= area.max_zoom &&
           holds(rows_of(area.bounds, tile.z), tile.y) &&
           std::ranges::any_of(columns_of(area.bounds, tile.z),
                               [&tile](Run run) { return holds(run, tile.x); });
}

}  // namespace datacache::remote
