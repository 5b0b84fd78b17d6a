#include "handlers/src/chunked/strided_copy.hpp"

#include <cstring>

namespace datacache::chunked {

void StridedCopy::add_axis(std::size_t count, std::ptrdiff_t from_stride, std::ptrdiff_t to_stride) noexcept {
    if (count == 1) {
        return;
    }

    // An axis that carries on where the inner one ends, in both buffers, only makes that one longer.
    if (axis_count_ > 0) {
        Axis& inner = axes_[axis_count_ - 1];
        if (from_stride == std::int64_t{inner.count} * inner.from_stride &&
            to_stride == std::int64_t{inner.count} * inner.to_stride) {
            inner.count *= static_cast<std::ptrdiff_t>(count);
            return;
        }
    }
    axes_[axis_count_++] = {static_cast<std::ptrdiff_t>(count), from_stride, to_stride};
}

template <std::size_t ElementBytes>
void StridedCopy::copy_axis(std::size_t axis, const std::byte* from, std::byte* to) const noexcept {
    constexpr auto dense = static_cast<std::ptrdiff_t>(ElementBytes);
    const auto [count, from_stride, to_stride] = axes_[axis];

    if (axis > 0) {
        for (std::ptrdiff_t index = 0; index < count; ++index) {
            copy_axis<ElementBytes>(axis - 1, from + index * from_stride, to + index * to_stride);
        }
    } else if (from_stride == dense && to_stride == dense) {
        std::memcpy(to, from, static_cast<std::size_t>(count) * ElementBytes);
    } else if (from_stride == 0 && to_stride == dense && ElementBytes == 1) {
        std::memset(to, std::to_integer<int>(*from), static_cast<std::size_t>(count));
    } else {
        for (std::ptrdiff_t index = 0; index < count; ++index) {
            std::memcpy(to + index * to_stride, from + index * from_stride, ElementBytes);
        }
    }
}

void StridedCopy::run(const std::byte* from, std::byte* to) const noexcept {
    if (axis_count_ == 0) {
        std::memcpy(to, from, element_bytes_);
        return;
    }

    // With the width known at compile time, each element is one load and one store.
    const std::size_t outermost = axis_count_ - 1;
    switch (element_bytes_) {
        case 1:
            return copy_axis<1>(outermost, from, to);
        case 2:
            return copy_axis<2>(outermost, from, to);
        case 4:
            return copy_axis<4>(outermost, from, to);
        case 8:
            return copy_axis<8>(outermost, from, to);
        case 16:
            return copy_axis<16>(outermost, from, to);
        default:
            return copy_axis<32>(outermost, from, to);
    }
}

}  // namespace datacache::chunked
