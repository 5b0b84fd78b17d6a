#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>

namespace datacache::python {

/// Someone else's array, laid out in any way that NumPy allows.
struct StridedArray {
    const std::byte* data = nullptr;
    std::span<const std::ptrdiff_t> shape{};
    std::span<const std::ptrdiff_t> strides{};  ///< In bytes.
    std::optional<DType> dtype{};               ///< Nothing: plain bytes, in one dimension.
    bool big_endian = false;
};

/// Copies the values straight into a pooled NdArray, or `std::byte[]`, with no copy in between.
[[nodiscard]] AnyOwned copy_to_item(DataCache& cache, const StridedArray& array);

}  // namespace datacache::python
