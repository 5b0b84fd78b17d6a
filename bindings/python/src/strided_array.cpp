#include "bindings/python/src/strided_array.hpp"

#include <algorithm>
#include <cstring>
#include <type_traits>

namespace datacache::python {
namespace {

/// Calls `action(width)`, with the usual widths as constants, which makes a short memcpy one instruction.
template <class Action>
void with_width(std::size_t width, Action action) {
    switch (width) {
        case 1:
            return action(std::integral_constant<std::size_t, 1>{});
        case 2:
            return action(std::integral_constant<std::size_t, 2>{});
        case 4:
            return action(std::integral_constant<std::size_t, 4>{});
        case 8:
            return action(std::integral_constant<std::size_t, 8>{});
        default:
            return action(width);
    }
}

/// Copies a block of `width` bytes for each index in `shape`, in C order. Returns the end of the copy.
template <class Width>
std::byte* gather(const std::byte* from, std::span<const std::ptrdiff_t> shape, const std::ptrdiff_t* strides,
                  Width width, std::byte* to) {
    const std::ptrdiff_t extent = shape.empty() ? 1 : shape.front();
    const std::ptrdiff_t stride = shape.empty() ? 0 : *strides;
    if (shape.size() > 1) {
        for (std::ptrdiff_t index = 0; index < extent; ++index) {
            to = gather(from + index * stride, shape.subspan(1), strides + 1, width, to);
        }
        return to;
    }

    for (std::ptrdiff_t index = 0; index < extent; ++index, to += width) {
        std::memcpy(to, from + index * stride, width);
    }
    return to;
}

void copy_in_c_order(const StridedArray& array, std::span<std::byte> out) {
    if (out.empty()) {
        return;
    }

    // The last dimensions, as far as they are contiguous, go as one block.
    auto block = static_cast<std::ptrdiff_t>(array.element_bytes);
    std::size_t outer = array.shape.size();
    while (outer > 0 && (array.shape[outer - 1] == 1 || array.strides[outer - 1] == block)) {
        block *= array.shape[--outer];
    }

    with_width(static_cast<std::size_t>(block), [&](auto width) {
        gather(array.data, array.shape.first(outer), array.strides.data(), width, out.data());
    });
}

void swap_byte_order(NdArray& array) {
    const std::size_t parts = array.dtype() >= DType::complex64 ? 2 : 1;
    with_width(dtype_bytes(array.dtype()) / parts, [bytes = array.bytes()](auto width) {
        for (std::byte* number = bytes.data(); number != bytes.data() + bytes.size(); number += width) {
            std::reverse(number, number + width);
        }
    });
}

/// NumPy takes any byte but 0 for true. C++ takes only 1.
void normalize_booleans(NdArray& array) {
    for (std::byte& value : array.bytes()) {
        value = std::min(value, std::byte{1});
    }
}

}  // namespace

AnyOwned copy_to_nd_array(DataCache& cache, const StridedArray& array, DType dtype, bool big_endian) {
    Owned<NdArray> item = cache.alloc<NdArray>(dtype, NdArray::Shape(array.shape.begin(), array.shape.end()));
    copy_in_c_order(array, item->bytes());
    if (big_endian) {
        swap_byte_order(*item);
    }
    if (dtype == DType::boolean) {
        normalize_booleans(*item);
    }
    return AnyOwned{std::move(item)};
}

AnyOwned copy_to_bytes(DataCache& cache, std::span<const StridedArray> parts) {
    std::uint64_t size_bytes = 0;
    for (const StridedArray& part : parts) {
        size_bytes += std::min<std::uint64_t>(part.size_bytes, unlimited - size_bytes);
    }

    AnyOwned item = cache.alloc_any(ElementType::byte, size_bytes);
    std::span<std::byte> rest = item.bytes();
    for (const StridedArray& part : parts) {
        copy_in_c_order(part, rest.first(part.size_bytes));
        rest = rest.subspan(part.size_bytes);
    }
    return item;
}

}  // namespace datacache::python
