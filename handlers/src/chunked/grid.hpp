#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include <datacache/chunked_array.hpp>

namespace datacache::chunked {

using Shape = ChunkedArray::Shape;
using Range = ChunkedArray::Range;
using Box = ChunkedArray::Box;

/// A chunk's place in the grid, counted in C order.
using ChunkNumber = std::uint32_t;

/// How an array is cut into chunks. Those at the far edges are cut short rather than padded.
class Grid {
public:
    /// Chooses a chunk shape if the options have none. Throws Error: invalid_argument, too_large.
    explicit Grid(const ChunkedArrayOptions& options);

    [[nodiscard]] std::size_t dimensions() const noexcept { return shape_.size(); }
    [[nodiscard]] const Shape& shape() const noexcept { return shape_; }
    [[nodiscard]] const Shape& chunk_shape() const noexcept { return chunk_shape_; }

    /// The number of chunks along each axis.
    [[nodiscard]] const Shape& counts() const noexcept { return counts_; }
    [[nodiscard]] ChunkNumber chunks() const noexcept { return chunks_; }

    [[nodiscard]] std::size_t element_bytes() const noexcept { return element_bytes_; }
    [[nodiscard]] std::size_t full_chunk_bytes() const noexcept { return full_chunk_bytes_; }
    [[nodiscard]] std::uint64_t array_bytes() const noexcept { return array_bytes_; }

    [[nodiscard]] Box box_of(ChunkNumber chunk) const;
    [[nodiscard]] std::size_t bytes_of(ChunkNumber chunk) const noexcept;

    /// Throws Error (invalid_argument) unless the box lies in the array.
    void require_inside(const Box& box) const;

private:
    Shape shape_;
    Shape chunk_shape_;
    Shape counts_;
    ChunkNumber chunks_ = 0;
    std::size_t element_bytes_;
    std::size_t full_chunk_bytes_ = 0;
    std::uint64_t array_bytes_ = 0;
};

[[nodiscard]] constexpr std::uint64_t divide_up(std::uint64_t dividend, std::uint64_t divisor) noexcept {
    return dividend / divisor + (dividend % divisor != 0 ? 1 : 0);
}

/// The distance between a range's indexes, whichever way it runs.
[[nodiscard]] constexpr std::uint64_t spacing_of(const Range& range) noexcept {
    const auto step = static_cast<std::uint64_t>(range.step);
    return range.step < 0 ? 0 - step : step;
}

/// The range is not empty, and lies in an array.
[[nodiscard]] constexpr std::uint64_t lowest_of(const Range& range) noexcept {
    return range.step < 0 ? range.start - (range.count - 1) * spacing_of(range) : range.start;
}

[[nodiscard]] constexpr std::uint64_t highest_of(const Range& range) noexcept {
    return lowest_of(range) + (range.count - 1) * spacing_of(range);
}

/// Such as "[0:32, 64:96]", for a box whose steps are 1.
[[nodiscard]] std::string describe_box(const Box& box);

}  // namespace datacache::chunked
