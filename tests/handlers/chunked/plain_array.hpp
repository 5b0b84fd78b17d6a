#pragma once

#include <algorithm>
#include <cstring>
#include <random>
#include <vector>

#include <datacache/chunked_array.hpp>

#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

using Box = ChunkedArray::Box;
using Shape = ChunkedArray::Shape;
using Elements = std::vector<std::byte>;

[[nodiscard]] inline Options chunked_options(const TempDirectory& directory, std::uint64_t budget = 1 << 20) {
    return {.memory_limit = budget, .directory = directory.path(), .watch_pressure = false};
}

[[nodiscard]] inline Elements random_elements(std::size_t bytes, std::mt19937_64& random) {
    Elements elements(bytes);
    for (std::size_t offset = 0; offset < bytes; offset += 8) {
        const std::uint64_t word = random();
        std::memcpy(elements.data() + offset, &word, std::min<std::size_t>(8, bytes - offset));
    }
    return elements;
}

[[nodiscard]] inline Elements elements_of(const ChunkedArray& array, const Box& box) {
    Elements elements(array.size_of(box) * dtype_bytes(array.dtype()), std::byte{0xaa});
    array.read_bytes(box, elements);
    return elements;
}

/// The model: one buffer, addressed an element at a time.
class PlainArray {
public:
    PlainArray(DType dtype, Shape shape) : width_{dtype_bytes(dtype)}, shape_{std::move(shape)} {
        std::size_t size = width_;
        for (const std::uint64_t extent : shape_) {
            size *= static_cast<std::size_t>(extent);
        }
        bytes.resize(size);
    }

    [[nodiscard]] Elements read(const Box& box) const {
        const std::vector<std::size_t> offsets = offsets_of(box);
        Elements out(offsets.size() * width_);
        for (std::size_t index = 0; index < offsets.size(); ++index) {
            std::memcpy(&out[index * width_], &bytes[offsets[index] * width_], width_);
        }
        return out;
    }

    /// Repeats the values if there are too few.
    void write(const Box& box, const Elements& values) {
        const std::vector<std::size_t> offsets = offsets_of(box);
        for (std::size_t index = 0; index < offsets.size(); ++index) {
            std::memcpy(&bytes[offsets[index] * width_], &values[index * width_ % values.size()], width_);
        }
    }

    /// A source that gives this array's elements.
    [[nodiscard]] ChunkedArray::Source source(Shape block_shape = {}) const {
        return {[this](std::span<const ChunkedArray::Request> requests, bool) {
                    for (const ChunkedArray::Request& request : requests) {
                        std::ranges::copy(read(request.box), request.out.begin());
                    }
                },
                std::move(block_shape)};
    }

    Elements bytes;

private:
    [[nodiscard]] std::vector<std::size_t> offsets_of(const Box& box) const {
        std::vector<std::size_t> offsets{0};
        for (std::size_t axis = 0; axis < box.size(); ++axis) {
            std::vector<std::size_t> longer;
            for (const std::size_t outer : offsets) {
                for (std::uint64_t taken = 0; taken < box[axis].count; ++taken) {
                    const std::uint64_t index =
                        box[axis].start + taken * static_cast<std::uint64_t>(box[axis].step);
                    longer.push_back(static_cast<std::size_t>(outer * shape_[axis] + index));
                }
            }
            offsets = std::move(longer);
        }
        return offsets;
    }

    std::size_t width_;
    Shape shape_;
};

}  // namespace datacache::testing
