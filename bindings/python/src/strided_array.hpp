#pragma once

#include <cstddef>
#include <span>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>

namespace datacache::python {

/// Someone else's array, laid out in any way that NumPy allows.
struct StridedArray {
    const std::byte* data = nullptr;
    std::span<const std::ptrdiff_t> shape{};
    std::span<const std::ptrdiff_t> strides{};  ///< In bytes.
    std::size_t element_bytes = 1;
    std::size_t size_bytes = 0;
};

// Both of these copy the values straight into a pooled item, with no copy in between.

[[nodiscard]] AnyOwned copy_to_nd_array(DataCache& cache, const StridedArray& array, DType dtype,
                                        bool big_endian);

/// A `std::byte[]` with the parts one after another, each in C order.
[[nodiscard]] AnyOwned copy_to_bytes(DataCache& cache, std::span<const StridedArray> parts);

}  // namespace datacache::python
