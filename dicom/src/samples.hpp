#pragma once

#include <cstring>
#include <span>

#include <datacache/dicom.hpp>

// Work on the samples of a frame, whatever their type.

namespace datacache::dicom {

/// Calls `action` with a value of the type that `element` names.
template <class Action>
decltype(auto) with_element_type(ElementType element, Action&& action) {
    switch (element) {
        case ElementType::int8:
            return action(std::int8_t{});
        case ElementType::int16:
            return action(std::int16_t{});
        case ElementType::int32:
            return action(std::int32_t{});
        case ElementType::int64:
            return action(std::int64_t{});
        case ElementType::uint16:
            return action(std::uint16_t{});
        case ElementType::uint32:
            return action(std::uint32_t{});
        case ElementType::uint64:
            return action(std::uint64_t{});
        case ElementType::float32:
            return action(float{});
        case ElementType::float64:
            return action(double{});
        default:
            return action(std::uint8_t{});
    }
}

template <class T>
[[nodiscard]] T load_sample(std::span<const std::byte> frame, std::size_t index) noexcept {
    T value;
    std::memcpy(&value, frame.data() + index * sizeof(T), sizeof(T));
    return value;
}

template <class T>
void store_sample(std::span<std::byte> frame, std::size_t index, T value) noexcept {
    std::memcpy(frame.data() + index * sizeof(T), &value, sizeof(T));
}

/// Changes the byte order of samples that are `width` bytes wide.
void reverse_bytes(std::span<std::byte> samples, std::size_t width) noexcept;

/// Replaces what lies above the low `bits` with zeros, or for a signed type with the sign.
void keep_low_bits(std::span<std::byte> frame, ElementType element, unsigned bits) noexcept;

/// Copies unsigned samples to another width. Throws Error (damaged) if one does not fit.
void change_width(std::span<const std::byte> from, std::size_t from_width, std::span<std::byte> to,
                  std::size_t to_width);

}  // namespace datacache::dicom
