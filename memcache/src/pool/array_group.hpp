#pragma once

#include <bit>
#include <cstddef>
#include <new>

#include <datacache/item_group.hpp>
#include <datacache/memory_source.hpp>

#include "platform/internal/capacity.hpp"

namespace datacache::detail {

using platform::tight_capacity;

/// Sixteen sizes to each doubling, so that similar arrays share buffers and waste at most a sixteenth.
[[nodiscard]] constexpr std::size_t size_class(std::size_t bytes) noexcept {
    const std::size_t tight = tight_capacity(bytes);
    return platform::align_up(tight, std::bit_floor(tight) / 16);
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
