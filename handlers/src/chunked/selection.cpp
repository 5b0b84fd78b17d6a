#include "handlers/src/chunked/selection.hpp"

#include <algorithm>

#include "handlers/src/chunked/strided_copy.hpp"

namespace datacache::chunked {
namespace {

/// The places of the chunks that hold the range's indexes. A long step passes over some.
std::vector<ChunkNumber> places_of(const Range& range, std::uint64_t chunk_extent) {
    const std::uint64_t lowest = lowest_of(range);
    std::vector<ChunkNumber> places;
    for (std::uint64_t taken = 0; taken < range.count;) {
        const std::uint64_t place = (lowest + taken * spacing_of(range)) / chunk_extent;
        places.push_back(static_cast<ChunkNumber>(place));
        taken = divide_up((place + 1) * chunk_extent - lowest, spacing_of(range));
    }
    return places;
}

}  // namespace

Selection::Selection(const Grid& grid, const Box& box) : grid_{grid}, box_{box} {
    grid.require_inside(box);
    if (std::ranges::count(box, 0U, &Range::count) > 0) {
        return;
    }

    chunks_ = {0};
    for (std::size_t axis = 0; axis < box.size(); ++axis) {
        const std::vector<ChunkNumber> places = places_of(box_[axis], grid.chunk_shape()[axis]);
        std::vector<ChunkNumber> extended;
        extended.reserve(chunks_.size() * places.size());
        for (const ChunkNumber outer : chunks_) {
            for (const ChunkNumber place : places) {
                extended.push_back(outer * static_cast<ChunkNumber>(grid.counts()[axis]) + place);
            }
        }
        chunks_ = std::move(extended);
    }
}

Selection::Overlap Selection::overlap(std::size_t axis, std::uint64_t place) const noexcept {
    const Range& range = box_[axis];
    const std::uint64_t lowest = lowest_of(range);
    const std::uint64_t spacing = spacing_of(range);
    const std::uint64_t start = place * grid_.chunk_shape()[axis];
    const std::uint64_t end = std::min(start + grid_.chunk_shape()[axis], grid_.shape()[axis]);

    const std::uint64_t first = start > lowest ? divide_up(start - lowest, spacing) : 0;
    const std::uint64_t last = std::min(range.count, divide_up(end - lowest, spacing));
    return {end - start, lowest + first * spacing - start, first, last - first};
}

bool Selection::covers(ChunkNumber chunk) const noexcept {
    std::uint64_t rest = chunk;
    for (std::size_t axis = box_.size(); axis-- > 0; rest /= grid_.counts()[axis]) {
        const Overlap part = overlap(axis, rest % grid_.counts()[axis]);
        if (part.count != part.chunk_extent) {
            return false;
        }
    }
    return true;
}

void Selection::copy_out(ChunkNumber chunk, std::span<const std::byte> elements,
                         std::span<std::byte> buffer) const noexcept {
    copy(chunk, Direction::into_buffer, elements, buffer);
}

void Selection::copy_in(ChunkNumber chunk, std::span<const std::byte> buffer,
                        std::span<std::byte> elements) const noexcept {
    copy(chunk, Direction::into_chunk, buffer, elements);
}

void Selection::copy(ChunkNumber chunk, Direction direction, std::span<const std::byte> from,
                     std::span<std::byte> to) const noexcept {
    const auto signed_size = [](std::uint64_t value) { return static_cast<std::ptrdiff_t>(value); };
    const bool into_buffer = direction == Direction::into_buffer;

    // A stride of 0 along every axis repeats a single element.
    const std::ptrdiff_t to_element = signed_size(grid_.element_bytes());
    const std::ptrdiff_t from_element = from.size() == grid_.element_bytes() ? 0 : to_element;
    std::ptrdiff_t chunk_stride = into_buffer ? from_element : to_element;
    std::ptrdiff_t buffer_stride = into_buffer ? to_element : from_element;
    std::ptrdiff_t chunk_offset = 0;
    std::ptrdiff_t buffer_offset = 0;

    StridedCopy elements{grid_.element_bytes()};
    std::uint64_t rest = chunk;
    for (std::size_t axis = box_.size(); axis-- > 0; rest /= grid_.counts()[axis]) {
        const Range& range = box_[axis];
        const Overlap part = overlap(axis, rest % grid_.counts()[axis]);
        const bool is_reversed = range.step < 0;

        chunk_offset += signed_size(part.first_in_chunk) * chunk_stride;
        buffer_offset += signed_size(is_reversed ? range.count - 1 - part.first_in_box : part.first_in_box) *
                         buffer_stride;
        if (part.count > 1) {
            const std::ptrdiff_t in_chunk = signed_size(spacing_of(range)) * chunk_stride;
            const std::ptrdiff_t in_buffer = is_reversed ? -buffer_stride : buffer_stride;
            elements.add_axis(static_cast<std::size_t>(part.count), into_buffer ? in_chunk : in_buffer,
                              into_buffer ? in_buffer : in_chunk);
        }

        chunk_stride *= signed_size(part.chunk_extent);
        buffer_stride *= signed_size(range.count);
    }

    elements.run(from.data() + (into_buffer ? chunk_offset : buffer_offset),
                 to.data() + (into_buffer ? buffer_offset : chunk_offset));
}

}  // namespace datacache::chunked
