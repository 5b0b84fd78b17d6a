#include "handlers/src/chunked/grid.hpp"

#include <algorithm>
#include <limits>

#include <datacache/units.hpp>

namespace datacache::chunked {
namespace {

/// The least that moves between a buffer and the device with no copy in the page cache.
constexpr std::uint64_t usual_chunk_bytes = 64 << 10;

/// Each chunk is a record, so a very large array gets larger chunks rather than more of them.
constexpr std::uint64_t usual_max_chunks = 1 << 18;
constexpr std::uint64_t largest_chosen_chunk_bytes = 1 << 20;

constexpr std::uint64_t max_chunk_bytes = 1 << 30;
constexpr std::uint64_t max_array_bytes = std::numeric_limits<std::int64_t>::max();

/// Saturates, so that an overflow fails whichever limit it is compared with.
std::uint64_t product_of(const Shape& factors, std::uint64_t product = 1) noexcept {
    for (const std::uint64_t factor : factors) {
        if (__builtin_mul_overflow(product, factor, &product)) {
            product = unlimited;
        }
    }
    return product;
}

Shape counts_of(const Shape& shape, const Shape& chunk_shape) {
    Shape counts(shape.size());
    std::ranges::transform(shape, chunk_shape, counts.begin(), divide_up);
    return counts;
}

/// Doubles the shortest side, the last of equals first, until the chunk is large enough.
Shape choose_chunk_shape(const Shape& shape, std::size_t element_bytes) {
    Shape chunk(shape.size(), 1);
    while (true) {
        const std::uint64_t bytes = product_of(chunk, element_bytes);
        const bool are_too_many = product_of(counts_of(shape, chunk)) > usual_max_chunks;
        if (bytes >= (are_too_many ? largest_chosen_chunk_bytes : usual_chunk_bytes)) {
            return chunk;
        }

        std::optional<std::size_t> shortest;
        for (std::size_t axis = 0; axis < shape.size(); ++axis) {
            if (chunk[axis] < shape[axis] && (!shortest || chunk[axis] <= chunk[*shortest])) {
                shortest = axis;
            }
        }
        if (!shortest) {
            return chunk;
        }
        chunk[*shortest] = std::min(2 * chunk[*shortest], shape[*shortest]);
    }
}

void require_valid_shapes(const ChunkedArrayOptions& options) {
    if (dtype_bytes(options.dtype) == 0) {
        throw Error{ErrorCode::invalid_argument,
                    "no DType has the number " + std::to_string(static_cast<int>(options.dtype))};
    }
    if (options.shape.size() > ChunkedArray::max_dimensions) {
        throw Error{ErrorCode::invalid_argument, "a chunked array has at most " +
                                                     std::to_string(ChunkedArray::max_dimensions) +
                                                     " axes, not " + std::to_string(options.shape.size())};
    }
    if (!options.chunk_shape.empty() && options.chunk_shape.size() != options.shape.size()) {
        throw Error{ErrorCode::invalid_argument,
                    "the chunk shape has " + std::to_string(options.chunk_shape.size()) +
                        " axes, and the array has " + std::to_string(options.shape.size())};
    }
    if (std::ranges::count(options.chunk_shape, 0U) > 0) {
        throw Error{ErrorCode::invalid_argument, "a chunk cannot have a side of 0"};
    }
    if (product_of(options.shape, dtype_bytes(options.dtype)) > max_array_bytes ||
        std::ranges::any_of(options.shape, [](std::uint64_t side) { return side > max_array_bytes; })) {
        throw Error{ErrorCode::too_large, "the array's size does not fit in 63 bits"};
    }
}

bool lies_within(const Range& range, std::uint64_t extent) noexcept {
    if (range.count == 0) {
        return range.start <= extent;
    }
    if (range.start >= extent) {
        return false;
    }
    const std::uint64_t room = range.step < 0 ? range.start : extent - 1 - range.start;
    return range.count - 1 <= room / spacing_of(range);
}

}  // namespace

Grid::Grid(const ChunkedArrayOptions& options)
    : shape_{options.shape}, chunk_shape_{options.chunk_shape}, element_bytes_{dtype_bytes(options.dtype)} {
    require_valid_shapes(options);
    if (chunk_shape_.empty()) {
        chunk_shape_ = choose_chunk_shape(shape_, element_bytes_);
    }
    for (std::size_t axis = 0; axis < dimensions(); ++axis) {
        chunk_shape_[axis] = std::min(chunk_shape_[axis], std::max<std::uint64_t>(shape_[axis], 1));
    }
    counts_ = counts_of(shape_, chunk_shape_);

    const std::uint64_t chunks = product_of(counts_);
    if (chunks > ChunkedArray::max_chunks) {
        throw Error{ErrorCode::too_large,
                    "the array would have " + std::to_string(chunks) + " chunks, and the most is " +
                        std::to_string(ChunkedArray::max_chunks) + ": choose a larger chunk shape"};
    }
    const std::uint64_t chunk_bytes = product_of(chunk_shape_, element_bytes_);
    if (chunk_bytes > max_chunk_bytes) {
        throw Error{ErrorCode::too_large, "a chunk would take " + format_size(chunk_bytes) +
                                              ", and the most is " + format_size(max_chunk_bytes)};
    }

    chunks_ = static_cast<ChunkNumber>(chunks);
    full_chunk_bytes_ = static_cast<std::size_t>(chunk_bytes);
    array_bytes_ = product_of(shape_, element_bytes_);
}

Box Grid::box_of(ChunkNumber chunk) const {
    Box box(dimensions());
    std::uint64_t rest = chunk;
    for (std::size_t axis = dimensions(); axis-- > 0; rest /= counts_[axis]) {
        const std::uint64_t start = rest % counts_[axis] * chunk_shape_[axis];
        box[axis] = {start, std::min(chunk_shape_[axis], shape_[axis] - start)};
    }
    return box;
}

std::size_t Grid::bytes_of(ChunkNumber chunk) const noexcept {
    std::uint64_t bytes = element_bytes_;
    std::uint64_t rest = chunk;
    for (std::size_t axis = dimensions(); axis-- > 0; rest /= counts_[axis]) {
        bytes *= std::min(chunk_shape_[axis], shape_[axis] - rest % counts_[axis] * chunk_shape_[axis]);
    }
    return static_cast<std::size_t>(bytes);
}

void Grid::require_inside(const Box& box) const {
    if (box.size() != dimensions()) {
        throw Error{ErrorCode::invalid_argument, "the box has " + std::to_string(box.size()) +
                                                     " axes, and the array has " +
                                                     std::to_string(dimensions())};
    }
    for (std::size_t axis = 0; axis < box.size(); ++axis) {
        const Range& range = box[axis];
        if (range.step == 0) {
            throw Error{ErrorCode::invalid_argument, "the step along axis " + std::to_string(axis) + " is 0"};
        }
        if (!lies_within(range, shape_[axis])) {
            throw Error{ErrorCode::invalid_argument, "the range with start " + std::to_string(range.start) +
                                                         ", count " + std::to_string(range.count) +
                                                         " and step " + std::to_string(range.step) +
                                                         " leaves axis " + std::to_string(axis) +
                                                         ", whose length is " + std::to_string(shape_[axis])};
        }
    }
}

std::string describe_box(const Box& box) {
    std::string text;
    for (const Range& range : box) {
        text += text.empty() ? "" : ", ";
        text += std::to_string(range.start) + ":" + std::to_string(range.start + range.count);
    }
    return "[" + text + "]";
}

}  // namespace datacache::chunked
