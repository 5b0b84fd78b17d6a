#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <new>

#include <datacache/item_group.hpp>
#include <datacache/memory_source.hpp>

namespace datacache::detail {

/// `step` is a power of two.
[[nodiscard]] constexpr std::size_t round_up_to(std::size_t step, std::size_t bytes) noexcept {
    return (bytes + step - 1) & ~(step - 1);
}

/// The smallest buffer that a MemorySource can give for `bytes`.
[[nodiscard]] constexpr std::size_t tight_capacity(std::size_t bytes) noexcept {
    const std::size_t small = round_up_to(MemorySource::small_alignment, std::max<std::size_t>(bytes, 1));
    return small < MemorySource::large_bytes ? small : round_up_to(MemorySource::page_bytes, small);
}

/// Sixteen sizes to each doubling, so that similar arrays share buffers and waste at most a sixteenth.
[[nodiscard]] constexpr std::size_t size_class(std::size_t bytes) noexcept {
    const std::size_t tight = tight_capacity(bytes);
    return round_up_to(std::bit_floor(tight) / 16, tight);
}

/// The ItemGroup for arrays of one capacity. All element types share it, so that any can reuse a buffer.
/// Their records need no `write_object` or `read_object`: the buffer itself goes to the device.
class ArrayGroup final : public ItemGroup {
public:
    ArrayGroup(MemorySource& source, std::size_t capacity) noexcept : source_{source}, capacity_{capacity} {}

    [[nodiscard]] Abilities abilities() const override { return {.pooling = true, .persistence = true}; }
    [[nodiscard]] std::size_t object_bytes(const void* /*buffer*/) const override { return capacity_; }

    [[nodiscard]] void* create_object() override {
        void* const buffer = source_.allocate(capacity_);
        if (buffer == nullptr) {
            throw std::bad_alloc{};
        }
        return buffer;
    }

    void recycle_object(void* /*buffer*/) override {}
    void destroy_object(void* buffer) noexcept override { source_.deallocate(buffer, capacity_); }

private:
    MemorySource& source_;
    std::size_t capacity_;
};

}  // namespace datacache::detail
