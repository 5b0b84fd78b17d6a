#pragma once

#include <datacache/dicom.hpp>

#include "dicom/src/source.hpp"

// Pixel data that is not compressed.

namespace datacache::dicom {

struct NativePixels {
    std::uint64_t offset = 0;  ///< Of the first frame.
    bool big_endian = false;
    bool swapped_bytes = false;  ///< Samples of 8 bits or fewer lie in big-endian words.
};

/// How many whole frames `bytes` of pixel data hold. Corrects an image that is wrongly called subsampled.
[[nodiscard]] std::uint64_t count_native_frames(ImageAttributes& image, std::uint64_t bytes,
                                                std::uint64_t stated_frames);

/// Reads one frame, and no other, into `out`.
void read_native_frame(Source& source, const NativePixels& pixels, const ImageAttributes& image,
                       std::uint64_t frame, std::span<std::byte> out);

}  // namespace datacache::dicom
