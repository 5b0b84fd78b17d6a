#pragma once

#include <algorithm>
#include <cstdint>
#include <span>

#include <datacache/datacache.hpp>

namespace datacache::remote {

/// Bytes that arrive piece by piece, gathered in one array within the cache's budget.
class PooledBytes {
public:
    explicit PooledBytes(DataCache& cache) noexcept : cache_{&cache} {}

    /// Makes room for this many in all. Waits, and throws, as DataCache::alloc does.
    void reserve(std::uint64_t bytes) {
        if (!has_room(bytes)) {
            move_to(cache_->alloc<std::byte[]>(grown(bytes)));
        }
    }

    /// The same, but it never waits. Returns whether there is room.
    [[nodiscard]] bool try_reserve(std::uint64_t bytes) {
        if (!has_room(bytes)) {
            move_to(cache_->try_alloc<std::byte[]>(grown(bytes)));
        }
        return has_room(bytes);
    }

    void append(std::span<const std::byte> bytes) {
        reserve(std::uint64_t{size_} + bytes.size());
        std::copy_n(bytes.data(), bytes.size(), array_.data() + size_);
        size_ += bytes.size();
    }

    [[nodiscard]] std::span<const std::byte> bytes() const noexcept { return array_.span().first(size_); }

    /// Hands over an array of just these bytes.
    [[nodiscard]] Owned<std::byte[]> take() {
        reserve(0);
        array_.shrink(std::exchange(size_, 0));
        return std::move(array_);
    }

private:
    [[nodiscard]] bool has_room(std::uint64_t bytes) const noexcept {
        return array_ && bytes <= array_.size();
    }

    [[nodiscard]] std::uint64_t grown(std::uint64_t bytes) const noexcept {
        return std::max(bytes, std::uint64_t{array_.size()} / 2 * 3);
    }

    void move_to(Owned<std::byte[]> larger) noexcept {
        if (larger) {
            std::copy_n(bytes().data(), bytes().size(), larger.data());
            array_ = std::move(larger);
        }
    }

    DataCache* cache_;
    Owned<std::byte[]> array_;
    std::size_t size_ = 0;
};

}  // namespace datacache::remote
