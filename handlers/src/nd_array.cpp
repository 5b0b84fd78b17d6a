#include <datacache/nd_array.hpp>

#include <algorithm>
#include <array>
#include <cstring>
#include <new>
#include <optional>
#include <string>
#include <utility>

#include <datacache/error.hpp>
#include <datacache/groups.hpp>
#include <datacache/memory_source.hpp>

#include "handlers/src/bundled.hpp"
#include "platform/internal/capacity.hpp"
#include "platform/internal/pages.hpp"

namespace datacache {
namespace {

struct DTypeTraits {
    std::string_view name;
    std::size_t bytes;
};

DTypeTraits traits_of(DType dtype) noexcept {
    static constexpr auto all = std::to_array<DTypeTraits>({
        {"boolean", 1},
        {"int8", 1},
        {"int16", 2},
        {"int32", 4},
        {"int64", 8},
        {"uint8", 1},
        {"uint16", 2},
        {"uint32", 4},
        {"uint64", 8},
        {"float16", 2},
        {"float32", 4},
        {"float64", 8},
        {"float80", 16},
        {"float128", 16},
        {"complex64", 8},
        {"complex128", 16},
        {"complex160", 32},
        {"complex256", 32},
    });
    const auto index = static_cast<std::size_t>(dtype);
    return index < all.size() ? all[index] : DTypeTraits{"unknown", 0};
}

/// Nothing if the bytes, or any stride, would not fit in a `ptrdiff_t`.
std::optional<std::size_t> array_bytes(DType dtype, std::span<const std::size_t> shape) noexcept {
    auto bytes = static_cast<std::ptrdiff_t>(dtype_bytes(dtype));
    for (const std::size_t extent : shape) {
        if (extent != 0 && __builtin_mul_overflow(bytes, extent, &bytes)) {
            return std::nullopt;
        }
    }
    return std::ranges::count(shape, 0U) > 0 ? 0 : static_cast<std::size_t>(bytes);
}

/// What a record starts with. The extents follow, 8 bytes each, and then the elements.
struct NdArrayPreamble {
    DType dtype{};
    std::uint8_t dimensions = 0;
    std::array<std::uint8_t, 6> zeros{};  // Keeps the elements aligned, for a codec's shuffle.
};

constexpr std::size_t heading_bytes(std::size_t dimensions) noexcept {
    return sizeof(NdArrayPreamble) + dimensions * sizeof(std::uint64_t);
}

/// Puts the preamble and the extents at `out`.
void encode_heading(const NdArray& array, std::byte* out) noexcept {
    const auto put = [&](const auto& value) {
        std::memcpy(out, &value, sizeof value);
        out += sizeof value;
    };
    put(NdArrayPreamble{array.dtype(), static_cast<std::uint8_t>(array.shape().size())});
    for (const std::size_t extent : array.shape()) {
        put(std::uint64_t{extent});
    }
}

// A large buffer is a mapping of its own. It costs nothing until it is touched, so the cache can make room
// for it first, and it goes straight back to the system when it is freed. The page before its elements ends
// with their heading, so that the record is in one piece.

constexpr std::align_val_t small_alignment{MemorySource::small_alignment};

constexpr std::size_t lead_bytes(std::size_t buffer_bytes) noexcept {
    static_assert(heading_bytes(NdArray::max_dimensions) <= MemorySource::page_bytes);
    return buffer_bytes < MemorySource::large_bytes ? 0 : MemorySource::page_bytes;
}

std::byte* allocate_buffer(std::size_t capacity) noexcept {
    const std::size_t lead = lead_bytes(capacity);
    if (lead == 0) {
        return static_cast<std::byte*>(::operator new(capacity, small_alignment, std::nothrow));
    }
    auto* const pages = static_cast<std::byte*>(platform::map_pages(lead + capacity));
    if (pages == nullptr) {
        return nullptr;
    }

    // Or writing the heading would bring in a whole huge page.
    platform::prefer_huge_pages(pages, std::min(lead + capacity, platform::huge_page_bytes), false);
    return pages + lead;
}

void free_buffer(std::byte* buffer, std::size_t capacity) noexcept {
    if (const std::size_t lead = lead_bytes(capacity); lead == 0) {
        ::operator delete(buffer, small_alignment);
    } else {
        platform::unmap_pages(buffer - lead, lead + capacity);
    }
}

class NdArrayGroup final : public FileGroup<NdArray> {
    [[nodiscard]] std::size_t size(const NdArray& array) const override { return array.memory_bytes(); }

    void clear(NdArray& array) const override { array.clear(); }

    void write(const NdArray& array, Output& out) const override {
        const std::span<const std::byte> elements = array.bytes();
        const std::size_t length = heading_bytes(array.shape().size());
        if (lead_bytes(elements.size()) != 0) {
            out.write_in_place({elements.data() - length, length + elements.size()});
            return;
        }

        std::array<std::byte, heading_bytes(NdArray::max_dimensions)> heading;
        encode_heading(array, heading.data());
        out.write(std::span{heading}.first(length));
        out.write(elements);
    }

    void read(NdArray& array, Input& in, std::uint32_t version) const override {
        require_known_version("ndarray", version);

        const auto preamble = in.read_value<NdArrayPreamble>();
        if (dtype_bytes(preamble.dtype) == 0 || preamble.dimensions > NdArray::max_dimensions) {
            throw Error{ErrorCode::damaged, "an ndarray record has an unknown dtype, or too many dimensions"};
        }

        const NdArray::Shape shape = read_shape(in, preamble.dimensions);
        if (array_bytes(preamble.dtype, shape) != in.remaining_bytes()) {
            throw Error{ErrorCode::damaged, "an ndarray record's shape does not match its length"};
        }

        array.assign(preamble.dtype, shape);
        in.read(array.bytes());
        if (preamble.dtype == DType::boolean) {
            // Any other byte would be undefined behaviour as a `bool`.
            for (std::byte& value : array.bytes()) {
                value = std::min(value, std::byte{1});
            }
        }
    }

    static NdArray::Shape read_shape(Input& in, std::size_t dimensions) {
        NdArray::Shape shape(dimensions);
        for (std::size_t& extent : shape) {
            const auto stored = in.read_value<std::uint64_t>();
            if (!std::in_range<std::size_t>(stored)) {
                throw Error{ErrorCode::too_large, "the ndarray is too large for this machine"};
            }
            extent = static_cast<std::size_t>(stored);
        }
        return shape;
    }
};

}  // namespace

std::string_view to_string(DType dtype) noexcept {
    return traits_of(dtype).name;
}

std::size_t dtype_bytes(DType dtype) noexcept {
    return traits_of(dtype).bytes;
}

NdArray::NdArray(DType dtype, std::span<const std::size_t> shape) : NdArray{} {
    assign(dtype, shape);
}

NdArray::NdArray(const NdArray& other) : NdArray{} {
    *this = other;
}

NdArray::NdArray(NdArray&& other) noexcept {
    *this = std::move(other);
}

NdArray& NdArray::operator=(const NdArray& other) {
    if (this != &other) {
        assign(other.dtype_, other.shape());
        std::copy_n(other.bytes().data(), other.bytes().size(), data_);
    }
    return *this;
}

NdArray& NdArray::operator=(NdArray&& other) noexcept {
    if (this != &other) {
        release();
        shape_ = std::move(other.shape_);
        data_ = std::exchange(other.data_, nullptr);
        size_bytes_ = other.size_bytes_;
        capacity_bytes_ = std::exchange(other.capacity_bytes_, 0);
        dtype_ = other.dtype_;
        blank_ = other.blank_;
        other.clear();
    }
    return *this;
}

NdArray::~NdArray() {
    release();
}

void NdArray::assign(DType dtype, std::span<const std::size_t> shape) {
    clear();
    if (dtype_bytes(dtype) == 0) {
        throw Error{ErrorCode::invalid_argument,
                    "there is no dtype " + std::to_string(static_cast<int>(dtype))};
    }
    if (shape.size() > max_dimensions) {
        throw Error{ErrorCode::invalid_argument, "an NdArray has at most " + std::to_string(max_dimensions) +
                                                     " dimensions, not " + std::to_string(shape.size())};
    }
    const std::optional<std::size_t> size_bytes = array_bytes(dtype, shape);
    if (!size_bytes) {
        throw Error{ErrorCode::too_large, "an NdArray of that shape has more bytes than can be addressed"};
    }

    reserve(*size_bytes);
    shape_ = Shape(shape.begin(), shape.end());  // Through a copy, since `shape` may be our own.
    size_bytes_ = *size_bytes;
    dtype_ = dtype;
    blank_ = false;
    if (lead_bytes(size_bytes_) != 0) {
        encode_heading(*this, data_ - heading_bytes(shape_.size()));
    }
}

void NdArray::clear() noexcept {
    size_bytes_ = 0;
    dtype_ = DType::uint8;
    blank_ = true;
}

std::span<const std::size_t> NdArray::shape() const noexcept {
    static constexpr std::array<std::size_t, 1> blank_shape{0};
    if (blank_) {
        return blank_shape;
    }
    return shape_;
}

std::size_t NdArray::memory_bytes() const noexcept {
    return sizeof(NdArray) + shape_.capacity() * sizeof(std::size_t) + lead_bytes(capacity_bytes_) +
           capacity_bytes_;
}

void NdArray::require(DType dtype) const {
    if (dtype != dtype_) {
        throw Error{ErrorCode::type_mismatch, "the NdArray holds " + std::string{to_string(dtype_)} +
                                                  ", not " + std::string{to_string(dtype)}};
    }
}

void NdArray::reserve(std::size_t size_bytes) {
    const std::size_t capacity = platform::tight_capacity(size_bytes);
    if (fits_snugly(capacity, capacity_bytes_)) {
        return;
    }

    release();
    data_ = allocate_buffer(capacity);
    if (data_ == nullptr) {
        throw Error{ErrorCode::out_of_memory,
                    "the system refused " + std::to_string(capacity) + " bytes for an NdArray"};
    }
    capacity_bytes_ = capacity;
}

void NdArray::release() noexcept {
    free_buffer(std::exchange(data_, nullptr), std::exchange(capacity_bytes_, 0));
}

std::shared_ptr<const ObjectHandler> nd_array_handler() {
    return make_handler<NdArrayGroup>("ndarray", bundled_version);
}

}  // namespace datacache
