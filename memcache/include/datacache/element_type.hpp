#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <type_traits>
#include <typeinfo>

#include <datacache/export.hpp>

namespace datacache {

/// An array's type: its elements' kind and width.
enum class ElementType : std::uint8_t {
    byte,
    int8,
    int16,
    int32,
    int64,
    uint8,
    uint16,
    uint32,
    uint64,
    float32,
    float64,
};

/// The name of an array of these elements, such as "int16[]".
[[nodiscard]] DATACACHE_API std::string_view array_type_name(ElementType element) noexcept;

/// The reverse of `array_type_name`; nothing for any other name.
[[nodiscard]] DATACACHE_API std::optional<ElementType> parse_array_type(std::string_view name) noexcept;

[[nodiscard]] DATACACHE_API std::size_t element_bytes(ElementType element) noexcept;

/// What an array may hold.
template <class T>
concept Element = std::is_same_v<T, std::byte> || std::is_same_v<T, float> || std::is_same_v<T, double> ||
                  (std::is_integral_v<T> && !std::is_same_v<T, bool> && sizeof(T) <= 8);

/// Plain `char` is int8 on every machine, so that a directory written on one reads on another.
template <Element T>
[[nodiscard]] constexpr ElementType element_type_of() noexcept {
    if constexpr (std::is_same_v<T, std::byte>) {
        return ElementType::byte;
    } else if constexpr (std::is_floating_point_v<T>) {
        return sizeof(T) == 4 ? ElementType::float32 : ElementType::float64;
    } else {
        const bool is_signed = std::is_signed_v<T> || std::is_same_v<T, char>;
        const ElementType narrowest = is_signed ? ElementType::int8 : ElementType::uint8;
        return static_cast<ElementType>(static_cast<int>(narrowest) + std::countr_zero(sizeof(T)));
    }
}

namespace detail {

/// The type that a caller expects, carried across the line between templates and compiled code.
struct TypeKey {
    enum class Kind : std::uint8_t { any, array, object };

    const std::type_info* object = nullptr;
    Kind kind = Kind::any;
    ElementType element = ElementType::byte;
};

template <class T>
[[nodiscard]] TypeKey type_key() noexcept {
    if constexpr (std::is_unbounded_array_v<T>) {
        return {nullptr, TypeKey::Kind::array, element_type_of<std::remove_extent_t<T>>()};
    } else {
        return {&typeid(T), TypeKey::Kind::object, ElementType::byte};
    }
}

}  // namespace detail
}  // namespace datacache
