#pragma once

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

}  // namespace datacache::testing
