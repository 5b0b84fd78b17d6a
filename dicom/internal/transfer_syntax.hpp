#pragma once

#include <cstdint>
#include <string_view>

namespace datacache::dicom {

inline constexpr std::string_view implicit_little_endian_uid = "1.2.840.10008.1.2";
inline constexpr std::string_view explicit_little_endian_uid = "1.2.840.10008.1.2.1";
inline constexpr std::string_view explicit_big_endian_uid = "1.2.840.10008.1.2.2";
inline constexpr std::string_view deflated_uid = "1.2.840.10008.1.2.1.99";

/// How the bytes of one frame are coded.
enum class Coding : std::uint8_t {
    little_endian,
    big_endian,
    deflated,
    rle,
    jpeg,  ///< JPEG-LS too.
    jpeg2000,
};

/// Throws Error (unsupported), which names the syntax, if there is no decoder for it.
[[nodiscard]] Coding coding_of(std::string_view transfer_syntax);

}  // namespace datacache::dicom
