#pragma once

#include <span>

#include <datacache/dicom.hpp>

#include "dicom/src/codestream.hpp"

// The decoders of compressed frames. Each fills `out`, which has the geometry's size, with finished samples,
// or throws Error (damaged, unsupported).

namespace datacache::dicom {

void decode_rle(std::span<const std::byte> encoded, const FrameGeometry& geometry, std::span<std::byte> out);

/// JPEG or JPEG-LS.
[[nodiscard]] Codestream inspect_jpeg(std::span<const std::byte> encoded);
void decode_jpeg(std::span<const std::byte> encoded, const FrameGeometry& geometry, std::span<std::byte> out);

/// JPEG 2000 or HTJ2K, with or without JP2 boxes. OpenJPEG allocates as it reads the header, so the caller
/// must have checked the size in that.
void decode_jpeg2000(std::span<const std::byte> encoded, const FrameGeometry& geometry,
                     std::span<std::byte> out);

/// Throws Error (damaged) unless a codestream's own size is the header's.
void require_same_size(const FrameGeometry& geometry, std::uint32_t columns, std::uint32_t rows,
                       std::uint32_t samples);

/// Throws Error (invalid_argument) unless `bytes` is the size of a frame.
void require_frame_bytes(const FrameGeometry& geometry, std::size_t bytes);

}  // namespace datacache::dicom
