#pragma once

#include <bit>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include <datacache/export.hpp>
#include <datacache/item_group.hpp>

namespace datacache {

/// The elements of an NdArray, all little-endian. The numbers are stored, and so are stable.
enum class DType : std::uint8_t {
    boolean = 0,  ///< One byte.
    int8 = 1,
    int16 = 2,
    int32 = 3,
    int64 = 4,
    uint8 = 5,
    uint16 = 6,
    uint32 = 7,
    uint64 = 8,
    float16 = 9,
    float32 = 10,
    float64 = 11,
    float80 = 12,     ///< `long double` on x86-64: extended precision, padded to 16 bytes.
    float128 = 13,    ///< `long double` on 64-bit ARM: IEEE 754 quadruple precision.
    complex64 = 14,   ///< Two float32, the real part first.
    complex128 = 15,  ///< Two float64.
    complex160 = 16,  ///< Two float80.
    complex256 = 17,  ///< Two float128.
};

/// The enumerator's name, such as "float32".
[[nodiscard]] DATACACHE_API std::string_view to_string(DType dtype) noexcept;

/// The width of one element; 0 if `dtype` is none of the enumerators.
[[nodiscard]] DATACACHE_API std::size_t dtype_bytes(DType dtype) noexcept;

/// The DType of `bool`, an integer, a floating-point type or a `std::complex`, on this machine.
template <class T>
[[nodiscard]] constexpr DType dtype_of() noexcept {
    const auto after = [](DType first, int steps) {
        return static_cast<DType>(static_cast<int>(first) + steps);
    };

    if constexpr (std::is_same_v<T, bool>) {
        return DType::boolean;
    } else if constexpr (std::is_integral_v<T>) {
        static_assert(sizeof(T) <= 8);
        const bool is_signed = std::is_signed_v<T> || std::is_same_v<T, char>;
        return after(is_signed ? DType::int8 : DType::uint8, std::countr_zero(sizeof(T)));
    } else if constexpr (std::is_floating_point_v<T> && sizeof(T) <= 8) {
        return after(DType::float16, std::countr_zero(sizeof(T) / 2));
    } else if constexpr (std::is_floating_point_v<T>) {
        constexpr int digits = std::numeric_limits<T>::digits;
        static_assert(sizeof(T) == 16 && (digits == 64 || digits == 113), "no DType has this format");
        return digits == 64 ? DType::float80 : DType::float128;
    } else {
        using Part = typename T::value_type;
        static_assert(std::is_same_v<T, std::complex<Part>> && std::is_floating_point_v<Part>);
        return after(DType::complex64, static_cast<int>(dtype_of<Part>()) - static_cast<int>(DType::float32));
    }
}

/// An array that knows its shape, in C order and aligned to 64 bytes. With no dimensions it holds one
/// element, as in NumPy. A blank one is a `uint8` array of shape {0}.
///
///     Owned<NdArray> volume = cache.alloc<NdArray>(DType::int16, NdArray::Shape{64, 512, 512});
///     decode(file, volume->span<std::int16_t>());
///
/// Give the shape to `alloc`, as here, and the budget is checked before any element is touched.
class DATACACHE_API NdArray {
public:
    using Shape = std::vector<std::size_t>;

    static constexpr std::size_t max_dimensions = 64;

    NdArray() noexcept = default;
    NdArray(DType dtype, std::span<const std::size_t> shape);
    NdArray(const NdArray& other);
    NdArray(NdArray&& other) noexcept;
    NdArray& operator=(const NdArray& other);
    NdArray& operator=(NdArray&& other) noexcept;
    ~NdArray();

    /// Takes a new type and shape, with unspecified contents. Keeps its memory if that is about the right
    /// size. Throws Error: invalid_argument, too_large (the size overflows) or out_of_memory; it is then
    /// blank.
    void assign(DType dtype, std::span<const std::size_t> shape);

    /// Becomes blank, and keeps its memory for the next `assign`.
    void clear() noexcept;

    [[nodiscard]] DType dtype() const noexcept { return dtype_; }
    [[nodiscard]] std::span<const std::size_t> shape() const noexcept;

    /// The number of elements.
    [[nodiscard]] std::size_t size() const noexcept { return size_bytes_ / dtype_bytes(dtype_); }

    [[nodiscard]] std::span<std::byte> bytes() noexcept { return {data_, size_bytes_}; }
    [[nodiscard]] std::span<const std::byte> bytes() const noexcept { return {data_, size_bytes_}; }

    /// The elements. Throws Error (type_mismatch) if they are not Ts.
    template <class T>
    [[nodiscard]] std::span<T> span() {
        require(dtype_of<std::remove_const_t<T>>());
        return {reinterpret_cast<T*>(data_), size_bytes_ / sizeof(T)};
    }

    template <class T>
    [[nodiscard]] std::span<const T> span() const {
        require(dtype_of<std::remove_const_t<T>>());
        return {reinterpret_cast<const T*>(data_), size_bytes_ / sizeof(T)};
    }

    /// All the memory that it holds, spare capacity included.
    [[nodiscard]] std::size_t memory_bytes() const noexcept;

private:
    void require(DType dtype) const;
    void reserve(std::size_t size_bytes);
    void release() noexcept;

    Shape shape_;
    std::byte* data_ = nullptr;
    std::size_t size_bytes_ = 0;
    std::size_t capacity_bytes_ = 0;
    DType dtype_ = DType::uint8;
    bool blank_ = true;
};

/// Pools and stores NdArray, under the name "ndarray". docs/handlers.md gives its record's format.
[[nodiscard]] DATACACHE_API std::shared_ptr<const ObjectHandler> nd_array_handler();

}  // namespace datacache
