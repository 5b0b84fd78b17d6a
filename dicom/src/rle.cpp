// RLE Lossless (PS3.5, annex G): a PackBits segment for each byte of each sample, most significant first.

#include <algorithm>
#include <array>

#include "dicom/src/codecs.hpp"
#include "dicom/src/samples.hpp"
#include "dicom/src/source.hpp"

namespace datacache::dicom {
namespace {

struct RleHeader {
    std::uint32_t segments;
    std::array<std::uint32_t, 15> offsets;
};

/// Writes every `stride`th byte of `out`, and returns how many it wrote. Anything further is padding.
std::size_t unpack_segment(std::span<const std::byte> segment, std::span<std::byte> out, std::size_t stride) {
    const std::size_t wanted = (out.size() + stride - 1) / stride;
    std::size_t written = 0;
    for (std::size_t at = 0; at + 1 < segment.size() && written < wanted;) {
        const auto code = std::to_integer<std::size_t>(segment[at++]);
        if (code < 128) {
            const std::size_t count = std::min({code + 1, segment.size() - at, wanted - written});
            for (std::size_t i = 0; i < count; ++i) {
                out[written++ * stride] = segment[at++];
            }
        } else if (code > 128) {
            const std::size_t count = std::min(257 - code, wanted - written);
            for (std::size_t i = 0; i < count; ++i) {
                out[written++ * stride] = segment[at];
            }
            ++at;
        }
    }
    return written;
}

/// Spreads the bits at the start of `frame` over all of it, a byte for each.
void spread_bits(std::span<std::byte> frame) {
    for (std::size_t bit = frame.size(); bit-- > 0;) {
        frame[bit] = frame[bit / 8] >> (bit % 8) & std::byte{1};
    }
}

}  // namespace

void decode_rle(std::span<const std::byte> encoded, const FrameGeometry& geometry, std::span<std::byte> out) {
    const auto header = BufferSource{encoded}.read_value<RleHeader>(0);
    const std::size_t width = element_bytes(geometry.element);
    const std::size_t segments = width * geometry.samples;
    if (header.segments != segments || segments > header.offsets.size()) {
        throw_damaged("the RLE frame has " + std::to_string(header.segments) + " segments, not " +
                      std::to_string(segments));
    }

    for (std::size_t i = 0; i < segments; ++i) {
        const std::size_t begin = header.offsets[i];
        const std::size_t end = i + 1 < segments ? header.offsets[i + 1] : encoded.size();
        if (begin < sizeof header || begin > end || end > encoded.size()) {
            throw_damaged("an RLE segment lies outside its frame");
        }

        const std::size_t first = i / width * width + (width - 1 - i % width);
        const std::size_t written =
            unpack_segment(encoded.subspan(begin, end - begin), out.subspan(first), segments);
        if (written == geometry.pixels()) {
            continue;
        }
        const bool is_packed_bits =
            geometry.bits_stored == 1 && segments == 1 && written - (out.size() + 7) / 8 <= 1;
        if (!is_packed_bits) {
            throw_damaged("an RLE segment holds " + std::to_string(written) + " of " +
                          std::to_string(geometry.pixels()) + " pixels");
        }
        spread_bits(out);
    }
    keep_low_bits(out, geometry.element, geometry.bits_stored);
}

}  // namespace datacache::dicom
