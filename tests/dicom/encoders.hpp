#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace datacache::testing {

/// A grey image to compress without loss.
struct GreyImage {
    std::uint16_t columns = 0;
    std::uint16_t rows = 0;
    std::uint16_t precision = 0;
    std::vector<std::int32_t> values{};
    bool is_signed = false;  ///< Only JPEG 2000 records it.
};

/// One frame's bytes in RLE, JPEG, JPEG-LS or JPEG 2000, from DCMTK's and OpenJPEG's encoders.
[[nodiscard]] std::string encode(const GreyImage& image, const std::string& transfer_syntax);

/// JPEG 2000 inside JP2 boxes.
[[nodiscard]] std::string encode_jp2(const GreyImage& image);

/// An image whose every pixel has these three samples of 8 bits.
struct PlainImage {
    std::uint16_t columns = 0;
    std::uint16_t rows = 0;
    std::array<std::uint8_t, 3> samples{};
};

/// Takes the samples as RGB. Baseline JPEG stores them as YCbCr of full size, with a JFIF segment.
/// JPEG 2000 uses its reversible colour transform.
[[nodiscard]] std::string encode(const PlainImage& image, const std::string& transfer_syntax);

/// JPEG 2000 with no colour transform, inside JP2 boxes that call it sYCC.
[[nodiscard]] std::string encode_jp2(const PlainImage& image);

/// The first frame of a grey file, as DCMTK draws it: with its window, or else its VOI table, or else over
/// the range of its values.
[[nodiscard]] std::vector<std::uint8_t> drawn_by_dcmtk(const std::string& file);

}  // namespace datacache::testing
