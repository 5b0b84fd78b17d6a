#pragma once

#include <atomic>
#include <span>

#include <datacache/dicom_volume.hpp>

namespace datacache::dicom {

/// Fills a volume's chunks from its slices, a slab at a time and several slices at once. Thread-safe.
class SliceSource {
public:
    /// The slices all have the same size and type.
    SliceSource(DataCache& cache, Stack stack, bool keeps_frames);

    /// The requests all cover the same slices. See ChunkedArray::Source.
    void load(std::span<const ChunkedArray::Request> requests, bool more_follow);

    [[nodiscard]] const Stack& stack() const noexcept { return stack_; }
    [[nodiscard]] std::uint64_t working_bytes() const noexcept { return threads_ * frame_bytes_; }
    [[nodiscard]] std::uint64_t decoded() const noexcept { return decoded_; }

private:
    /// The rows of each slice that one call needs.
    struct Band {
        std::size_t first_row;
        std::size_t rows;
        bool is_needed_again;
    };

    void load_slice(std::size_t slice, const Band& band, std::span<const ChunkedArray::Request> requests);

    /// Empty if the cache lacks the frame.
    [[nodiscard]] AnyOwned read_band(const CacheId& frame, const Band& band) const;

    void scatter(std::size_t slice, const Band& band, std::span<const std::byte> rows,
                 std::span<const ChunkedArray::Request> requests) const;

    DataCache& cache_;
    Stack stack_;
    bool keeps_frames_;
    std::size_t sample_bytes_;
    std::size_t pixel_bytes_;
    std::size_t row_bytes_;
    std::uint64_t frame_bytes_;
    unsigned threads_;
    std::atomic<std::uint64_t> decoded_{0};
};

}  // namespace datacache::dicom
