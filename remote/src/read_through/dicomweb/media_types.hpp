#pragma once

#include <string>
#include <string_view>

#include "remote/src/read_through/dicomweb/multipart.hpp"

// Transfer syntaxes, and the media types that stand for them (PS3.18, table 8.7.3-5).

namespace datacache::remote {

inline constexpr std::string_view baseline_jpeg_uid = "1.2.840.10008.1.2.4.50";

/// That of a part that holds a frame. Throws Error (unsupported) if it does not.
[[nodiscard]] std::string transfer_syntax_of(const MediaType& media);

/// That of the DICOM file whose start is somewhere in `bytes`. Empty if there is none.
[[nodiscard]] std::string transfer_syntax_in(std::string_view bytes);

/// Whether its frames are compressed one by one.
[[nodiscard]] bool is_compressed(std::string_view transfer_syntax) noexcept;

/// Empty unless it is a compression that can be decoded here.
[[nodiscard]] std::string_view media_type_of(std::string_view transfer_syntax) noexcept;

/// The Accept header for a frame in this compressed syntax.
[[nodiscard]] std::string accept_compressed(std::string_view transfer_syntax);

}  // namespace datacache::remote
