// JPEG and JPEG-LS, through DCMTK's decoders. They are called directly, with the size and precision of the
// codestream itself, so nothing is registered with DCMTK and no header can make one overrun its buffer.

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcpixseq.h>
#include <dcmtk/dcmdata/dcpxitem.h>
#include <dcmtk/dcmjpeg/djcparam.h>
#include <dcmtk/dcmjpeg/djdijg12.h>
#include <dcmtk/dcmjpeg/djdijg16.h>
#include <dcmtk/dcmjpeg/djdijg8.h>
#include <dcmtk/dcmjpls/djcodecd.h>
#include <dcmtk/dcmjpls/djcparam.h>

#include <algorithm>
#include <array>
#include <vector>

#include "dicom/src/codecs.hpp"
#include "dicom/src/dcmtk_log.hpp"
#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

constexpr std::uint8_t lossless_marker = 0xC3;
constexpr std::uint8_t jfif_marker = 0xE0;
constexpr std::uint8_t adobe_marker = 0xEE;
constexpr std::uint8_t jpeg_ls_marker = 0xF7;
constexpr std::uint8_t jpeg_ls_presets_marker = 0xF8;
constexpr std::uint8_t start_of_scan_marker = 0xDA;

/// What the segments before the first scan say.
struct JpegFrame {
    std::uint8_t marker = 0;
    std::uint16_t precision = 0;
    std::uint16_t rows = 0;
    std::uint16_t columns = 0;
    std::uint16_t components = 0;
    bool is_named_rgb = false;
    bool is_subsampled = false;
    bool is_lossless = false;
    bool is_marked_rgb = false;  ///< By an Adobe segment.
    bool is_marked_ycc = false;  ///< By an Adobe or a JFIF segment.

    // JPEG-LS only.
    int tolerance = 0;  ///< NEAR: how far a sample may be from the original.
    bool has_presets = false;
    std::size_t scan_offset = 0;

    [[nodiscard]] std::size_t sample_bytes() const noexcept { return precision > 8 ? 2 : 1; }
};

bool is_start_of_frame(std::uint8_t marker) {
    const bool is_table = marker == 0xC4 || marker == 0xC8 || marker == 0xCC;
    return marker == jpeg_ls_marker || ((marker & 0xF0U) == 0xC0 && !is_table);
}

std::uint16_t big_endian_word(Source& source, std::uint64_t offset) {
    const auto bytes = source.read_value<std::array<std::uint8_t, 2>>(offset);
    return static_cast<std::uint16_t>(bytes[0] << 8U | bytes[1]);
}

JpegFrame read_start_of_frame(Source& source, std::uint8_t marker, std::uint64_t offset) {
    JpegFrame frame{.marker = marker,
                    .precision = source.read_value<std::uint8_t>(offset),
                    .rows = big_endian_word(source, offset + 1),
                    .columns = big_endian_word(source, offset + 3),
                    .components = source.read_value<std::uint8_t>(offset + 5),
                    .is_lossless = marker == lossless_marker};
    if (frame.components == 3) {
        // Each component has a name, sampling factors and a table.
        const auto fields = source.read_value<std::array<char, 9>>(offset + 6);
        frame.is_named_rgb = fields[0] == 'R' && fields[3] == 'G' && fields[6] == 'B';
        frame.is_subsampled = fields[1] != fields[4];
    }
    if (frame.precision < 2 || frame.precision > 16) {
        throw_damaged("the JPEG precision is " + std::to_string(frame.precision) + " bits");
    }
    return frame;
}

JpegFrame read_jpeg_frame(std::span<const std::byte> encoded) {
    BufferSource source{encoded};
    if (big_endian_word(source, 0) != 0xFFD8) {
        throw_damaged("the frame is not a JPEG image");
    }

    std::optional<JpegFrame> frame;
    bool has_presets = false;
    bool is_marked_rgb = false;
    bool is_marked_ycc = false;
    for (std::uint64_t offset = 2;;) {
        const auto [lead, marker] = source.read_value<std::array<std::uint8_t, 2>>(offset);
        if (lead != 0xFF || marker == 0xFF || marker == 0) {
            ++offset;  // Fill bytes.
            continue;
        }
        if (marker == start_of_scan_marker && frame) {
            if (frame->marker == jpeg_ls_marker) {
                const std::uint64_t components = source.read_value<std::uint8_t>(offset + 4);
                frame->tolerance = source.read_value<std::uint8_t>(offset + 5 + 2 * components);
                frame->is_lossless = frame->tolerance == 0;
                frame->has_presets = has_presets;
                frame->scan_offset = static_cast<std::size_t>(offset);
            }
            frame->is_marked_rgb = is_marked_rgb;
            frame->is_marked_ycc = is_marked_ycc;
            return *frame;
        }
        if (marker == start_of_scan_marker || (is_start_of_frame(marker) && frame)) {
            throw_damaged("the JPEG image does not have exactly one frame header");
        }
        if (is_start_of_frame(marker)) {
            frame = read_start_of_frame(source, marker, offset + 4);
        }
        if (marker == jfif_marker && source.peek(offset + 4, 4) == "JFIF") {
            is_marked_ycc = true;
        } else if (marker == adobe_marker && source.peek(offset + 4, 5) == "Adobe") {
            (source.read_value<std::uint8_t>(offset + 15) == 0 ? is_marked_rgb : is_marked_ycc) = true;
        }
        has_presets = has_presets || marker == jpeg_ls_presets_marker;
        offset += 2U + big_endian_word(source, offset + 2);
    }
}

template <class Decoder>
OFCondition run_ijg(std::span<const std::byte> encoded, std::span<std::byte> out) {
    const DJCodecParameter parameters{ECC_lossyYCbCr, EDC_never, EUC_never, EPC_default};
    Decoder decoder{parameters, OFFalse};
    if (const OFCondition status = decoder.init(); status.bad()) {
        return status;
    }
    // The decoder only reads its input.
    auto* const input = reinterpret_cast<Uint8*>(const_cast<std::byte*>(encoded.data()));
    return decoder.decode(input, static_cast<Uint32>(encoded.size()), reinterpret_cast<Uint8*>(out.data()),
                          static_cast<Uint32>(out.size()), OFFalse);
}

/// DCMTK's JPEG-LS decoder takes only a data set, so this makes one of a single frame.
OFCondition run_charls(std::span<const std::byte> encoded, const JpegFrame& frame, std::span<std::byte> out) {
    DcmDataset image;
    image.putAndInsertUint16(DCM_Rows, frame.rows);
    image.putAndInsertUint16(DCM_Columns, frame.columns);
    image.putAndInsertUint16(DCM_SamplesPerPixel, frame.components);
    image.putAndInsertUint16(DCM_BitsAllocated, static_cast<Uint16>(8 * frame.sample_bytes()));
    image.putAndInsertUint16(DCM_BitsStored, frame.precision);
    image.putAndInsertUint16(DCM_HighBit, static_cast<Uint16>(frame.precision - 1));
    image.putAndInsertUint16(DCM_PlanarConfiguration, 0);
    image.putAndInsertString(DCM_PhotometricInterpretation, frame.components == 1 ? "MONOCHROME2" : "RGB");

    DcmPixelSequence fragments{DCM_PixelSequenceTag};
    fragments.insert(new DcmPixelItem{DCM_PixelItemTag});
    auto* const fragment = new DcmPixelItem{DCM_PixelItemTag};
    fragments.insert(fragment);
    fragment->putUint8Array(reinterpret_cast<const Uint8*>(encoded.data()), encoded.size());

    const DJLSCodecParameter parameters{EJLSUC_never, EJLSPC_colorByPixel};
    Uint32 first_fragment = 1;
    OFString colour_model;
    return DJLSLosslessDecoder{}.decodeFrame(nullptr, &fragments, &parameters, &image, 0, first_fragment,
                                             out.data(), static_cast<Uint32>(out.size()), colour_model);
}

/// The same JPEG-LS image, with the default thresholds for fewer than 8 bits (T.87, C.2.4.1.1) spelt out.
std::vector<std::byte> with_default_presets(std::span<const std::byte> encoded, const JpegFrame& frame) {
    const int largest = (1 << frame.precision) - 1;
    const auto threshold = [&](int basic, int least, int weight, int previous) {
        const int value = std::max(least, basic / (256 >> frame.precision) + weight * frame.tolerance);
        return value > largest || value < previous ? previous : value;
    };
    const int first = threshold(3, 2, 3, frame.tolerance + 1);
    const int second = threshold(7, 3, 5, first);
    const int third = threshold(21, 4, 7, second);

    const std::span<const std::byte> scans = encoded.subspan(frame.scan_offset);
    std::vector<std::byte> result{encoded.data(), scans.data()};
    for (const int byte :
         {0xFF, +jpeg_ls_presets_marker, 0, 13, 1, 0, largest, 0, first, 0, second, 0, third, 0, 64}) {
        result.push_back(static_cast<std::byte>(byte));
    }
    result.insert(result.end(), scans.begin(), scans.end());
    return result;
}

/// Below 8 bits, DCMTK's default thresholds are not the standard's. Its own serve for what it wrote itself.
OFCondition run_jpeg_ls(std::span<const std::byte> encoded, const JpegFrame& frame,
                        std::span<std::byte> out) {
    if (frame.precision < 6) {
        throw Error{ErrorCode::unsupported, "JPEG-LS with a precision under 6 bits is not supported"};
    }
    if (frame.precision < 8 && !frame.has_presets &&
        run_charls(with_default_presets(encoded, frame), frame, out).good()) {
        return EC_Normal;
    }
    return run_charls(encoded, frame, out);
}

void run_jpeg_decoder(std::span<const std::byte> encoded, const JpegFrame& frame, std::span<std::byte> out) {
    silence_dcmtk();
    const bool is_jpeg_ls = frame.marker == jpeg_ls_marker;
    const OFCondition status = is_jpeg_ls             ? run_jpeg_ls(encoded, frame, out)
                               : frame.precision > 12 ? run_ijg<DJDecompressIJG16Bit>(encoded, out)
                               : frame.precision > 8  ? run_ijg<DJDecompressIJG12Bit>(encoded, out)
                                                      : run_ijg<DJDecompressIJG8Bit>(encoded, out);
    if (status == EJ_Suspension) {
        throw_damaged("truncated: the JPEG image ends early");
    }
    if (status.bad()) {
        throw_damaged(std::string{is_jpeg_ls ? "JPEG-LS" : "JPEG"} + " decoding failed: " + status.text());
    }
}

std::optional<Photometric> colour_space(const JpegFrame& frame) {
    if (frame.is_named_rgb) {
        return Photometric::rgb;
    }
    if (frame.is_subsampled) {
        return Photometric::ybr_full;
    }

    // Lossless encoders convert nothing, since that would lose, but some write these segments all the same.
    if (frame.is_lossless || frame.marker == jpeg_ls_marker || frame.is_marked_rgb == frame.is_marked_ycc) {
        return std::nullopt;
    }
    return frame.is_marked_rgb ? Photometric::rgb : Photometric::ybr_full;
}

}  // namespace

Codestream inspect_jpeg(std::span<const std::byte> encoded) {
    const JpegFrame frame = read_jpeg_frame(encoded);
    return {frame.columns, frame.rows, frame.components, frame.precision,
            frame.components == 3 ? colour_space(frame) : std::nullopt};
}

void decode_jpeg(std::span<const std::byte> encoded, const FrameGeometry& geometry,
                 std::span<std::byte> out) {
    const JpegFrame frame = read_jpeg_frame(encoded);
    require_same_size(geometry, frame.columns, frame.rows, frame.components);

    const std::size_t width = element_bytes(geometry.element);
    if (frame.sample_bytes() == width) {
        run_jpeg_decoder(encoded, frame, out);
    } else {
        std::vector<std::byte> samples(out.size() / width * frame.sample_bytes());
        run_jpeg_decoder(encoded, frame, samples);
        change_width(samples, frame.sample_bytes(), out, width);
    }

    // Lossy coding can overshoot BitsStored, and such a value must not wrap round.
    keep_low_bits(out, geometry.element,
                  frame.is_lossless ? std::min(frame.precision, geometry.bits_stored) : frame.precision);
}

}  // namespace datacache::dicom
