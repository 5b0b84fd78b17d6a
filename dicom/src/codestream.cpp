#include "dicom/src/codestream.hpp"

#include "dicom/src/codecs.hpp"
#include "dicom/src/fragments.hpp"
#include "dicom/src/jpeg2000_header.hpp"

namespace datacache::dicom {
namespace {

/// Room for the colour profile or thumbnail that may come before an image's own header.
constexpr std::uint64_t max_inspected_bytes = 1 << 20;

}  // namespace

std::optional<Codestream> inspect_codestream(Coding coding, std::span<const std::byte> encoded) {
    if (coding == Coding::jpeg) {
        return inspect_jpeg(encoded);
    }
    return coding == Coding::jpeg2000 ? std::optional{inspect_jpeg2000(encoded)} : std::nullopt;
}

std::optional<Codestream> inspect_stored_frame(Source& source, Coding coding, std::uint64_t begin,
                                               std::uint64_t end) {
    if (coding != Coding::jpeg && coding != Coding::jpeg2000) {
        return std::nullopt;
    }
    try {
        return inspect_codestream(coding, read_fragments(source, begin, end, max_inspected_bytes));
    } catch (const Error& error) {
        if (error.code() != ErrorCode::damaged) {
            throw;
        }
        return std::nullopt;
    }
}

FrameGeometry overrule(FrameGeometry geometry, const std::optional<Codestream>& codestream) {
    if (!codestream) {
        return geometry;
    }

    // A codestream does not show whether its YCbCr has the full range.
    const bool agrees =
        geometry.photometric == Photometric::ybr_partial && codestream->colour_space == Photometric::ybr_full;
    if (geometry.samples == 3 && geometry.photometric != Photometric::other && !agrees) {
        geometry.photometric = codestream->colour_space.value_or(geometry.photometric);
    }

    // With no room for the low bits, the encoder has dropped them and left HighBit as it was.
    if (codestream->precision + geometry.display.low_bits <= geometry.bits_stored) {
        geometry.bits_stored = static_cast<std::uint16_t>(geometry.bits_stored - geometry.display.low_bits);
        geometry.display.low_bits = 0;
    }
    return geometry;
}

}  // namespace datacache::dicom
