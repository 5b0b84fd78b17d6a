#pragma once

#include <cstdint>
#include <vector>

#include <datacache/tiles.hpp>

namespace datacache::remote {

/// Throws Error (invalid_argument) unless the bounds are on Earth and the zooms in order.
void require_valid(const TileArea& area);

/// The tiles that two areas both touch, numbered from 0, lowest zoom first. It takes no memory for each tile.
class TileSet {
public:
    TileSet(const TileArea& first, const TileArea& second);

    [[nodiscard]] std::uint64_t size() const noexcept { return size_; }
    [[nodiscard]] Tile at(std::uint64_t index) const;

    /// From `begin` up to, and without, `end`.
    struct Run {
        std::uint32_t begin;
        std::uint32_t end;
    };

private:
    struct Block {
        unsigned zoom;
        Run columns;
        Run rows;
        std::uint64_t first_index;
    };

    std::vector<Block> blocks_;
    std::uint64_t size_ = 0;
};

[[nodiscard]] bool touches(const TileArea& area, const Tile& tile);

[[nodiscard]] inline TileArea area_of(const TileLayer& layer) {
    return {layer.bounds, layer.min_zoom, layer.max_zoom};
}

}  // namespace datacache::remote
