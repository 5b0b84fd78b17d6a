#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <new>
#include <vector>

namespace datacache::eviction {

/// An array that grows and shrinks at its end, in small segments, so that no call copies or frees all of it.
/// Its elements never move.
template <class T, std::size_t segment_size>
class SegmentedArray {
public:
    [[nodiscard]] std::size_t size() const noexcept { return size_; }

    [[nodiscard]] T& operator[](std::size_t index) const noexcept {
        return (*segments_[index / segment_size])[index % segment_size];
    }

    /// May throw std::bad_alloc, and then nothing has changed.
    T& push_back() {
        if (size_ == segments_.size() * segment_size) {
            segments_.push_back(std::make_unique<Segment>());
        }
        return (*this)[size_++] = T{};
    }

    void pop_back() noexcept {
        // The last segment stays until the one before is half empty, or a size that wavers would keep
        // allocating.
        if (--size_ + segment_size + segment_size / 2 > segments_.size() * segment_size) {
            return;
        }
        segments_.pop_back();
        if (segments_.size() < segments_.capacity() / 4) {
            try {
                segments_.shrink_to_fit();
            } catch (const std::bad_alloc&) {
                // It is tried again when the next segment goes.
            }
        }
    }

private:
    using Segment = std::array<T, segment_size>;

    std::vector<std::unique_ptr<Segment>> segments_;
    std::size_t size_ = 0;
};

}  // namespace datacache::eviction
