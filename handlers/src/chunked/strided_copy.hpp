#pragma once

#include <array>
#include <cstddef>

#include <datacache/chunked_array.hpp>

namespace datacache::chunked {

/// A copy of an n-dimensional block of elements between two buffers that each have their own strides.
class StridedCopy {
public:
    explicit StridedCopy(std::size_t element_bytes) noexcept : element_bytes_{element_bytes} {}

    /// Axes are added from the innermost outwards. Strides are in bytes, and may be negative or 0.
    void add_axis(std::size_t count, std::ptrdiff_t from_stride, std::ptrdiff_t to_stride) noexcept;

    void run(const std::byte* from, std::byte* to) const noexcept;

private:
    struct Axis {
        std::ptrdiff_t count;
        std::ptrdiff_t from_stride;
        std::ptrdiff_t to_stride;
    };

    template <std::size_t ElementBytes>
    void copy_axis(std::size_t axis, const std::byte* from, std::byte* to) const noexcept;

    std::size_t element_bytes_;
    std::size_t axis_count_ = 0;
    std::array<Axis, ChunkedArray::max_dimensions> axes_;  // Left uninitialised: one is made for each chunk.
};

}  // namespace datacache::chunked
