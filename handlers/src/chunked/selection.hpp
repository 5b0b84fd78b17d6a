#pragma once

#include <span>
#include <vector>

#include "handlers/src/chunked/grid.hpp"

namespace datacache::chunked {

/// The chunks that a box touches, and which of each one's elements are where in the box's buffer.
///
/// The elements on either side of a copy may be a single one, which then stands for all of them.
class Selection {
public:
    /// Throws Error (invalid_argument) unless the box lies in the grid, which must outlive this.
    Selection(const Grid& grid, const Box& box);

    /// In ascending order.
    [[nodiscard]] const std::vector<ChunkNumber>& chunks() const noexcept { return chunks_; }

    /// Whether every element of the chunk is in the box.
    [[nodiscard]] bool covers(ChunkNumber chunk) const noexcept;

    void copy_out(ChunkNumber chunk, std::span<const std::byte> elements,
                  std::span<std::byte> buffer) const noexcept;
    void copy_in(ChunkNumber chunk, std::span<const std::byte> buffer,
                 std::span<std::byte> elements) const noexcept;

private:
    /// What one axis of the box has in common with one chunk.
    struct Overlap {
        std::uint64_t chunk_extent;
        std::uint64_t first_in_chunk;
        std::uint64_t first_in_box;  ///< Counted from the box's lowest index.
        std::uint64_t count;
    };

    enum class Direction : std::uint8_t { into_buffer, into_chunk };

    [[nodiscard]] Overlap overlap(std::size_t axis, std::uint64_t place) const noexcept;
    void copy(ChunkNumber chunk, Direction direction, std::span<const std::byte> from,
              std::span<std::byte> to) const noexcept;

    const Grid& grid_;
    Box box_;
    std::vector<ChunkNumber> chunks_;
};

}  // namespace datacache::chunked
