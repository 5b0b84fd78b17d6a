#pragma once

#include <optional>
#include <span>

#include <datacache/dicom.hpp>

#include "dicom/internal/transfer_syntax.hpp"

namespace datacache::dicom {

/// What a JPEG or JPEG 2000 image says of itself, which is not always what its file's header says.
struct Codestream {
    std::uint32_t columns = 0;
    std::uint32_t rows = 0;
    std::uint16_t components = 0;
    std::uint16_t precision = 0;

    /// Of its decoded samples, if it shows that.
    std::optional<Photometric> colour_space{};
};

}  // namespace datacache::dicom
