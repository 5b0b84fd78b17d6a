#include "dicom/src/codecs.hpp"

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/inflate.hpp"
#include "dicom/src/native.hpp"
#include "dicom/src/tile_grid.hpp"

namespace datacache::dicom {
namespace {

std::string describe_size(std::uint32_t columns, std::uint32_t rows, std::uint32_t samples) {
    return std::to_string(columns) + " x " + std::to_string(rows) + " x " + std::to_string(samples);
}

void decode_uncompressed(Source& source, ImageAttributes image, bool big_endian, std::span<std::byte> out) {
    if (count_native_frames(image, source.size(), 1) != 1) {
        throw_damaged("the frame has " + std::to_string(source.size()) +
                      " bytes, which does not fit its rows and columns");
    }
    read_native_frame(source, {.big_endian = big_endian}, image, 0, out);
}

/// JPEG, JPEG-LS or JPEG 2000.
FrameGeometry decode_codestream(Coding coding, std::span<const std::byte> encoded,
                                const FrameGeometry& stated, bool is_tiled, std::span<std::byte> out) {
    const auto decode = coding == Coding::jpeg ? decode_jpeg : decode_jpeg2000;
    const Codestream codestream = inspect_codestream(coding, encoded).value();
    FrameGeometry geometry = overrule(stated, codestream);
    if (!is_tiled || !is_partial_tile(codestream, geometry)) {
        require_same_size(geometry, codestream.columns, codestream.rows, codestream.components);
        decode(encoded, geometry, out);
        return geometry;
    }

    FrameGeometry tile = geometry;
    tile.columns = static_cast<std::uint16_t>(codestream.columns);
    tile.rows = static_cast<std::uint16_t>(codestream.rows);
    std::vector<std::byte> samples(static_cast<std::size_t>(tile.bytes()));
    decode(encoded, tile, samples);
    pad_tile(tile, samples, geometry, out);
    return geometry;
}

}  // namespace

void require_same_size(const FrameGeometry& geometry, std::uint32_t columns, std::uint32_t rows,
                       std::uint32_t samples) {
    if (columns != geometry.columns || rows != geometry.rows || samples != geometry.samples) {
        throw_damaged("the compressed image is " + describe_size(columns, rows, samples) +
                      ", but the header says " +
                      describe_size(geometry.columns, geometry.rows, geometry.samples));
    }
}

void require_frame_bytes(const FrameGeometry& geometry, std::size_t bytes) {
    if (bytes != geometry.bytes() || bytes == 0) {
        throw Error{ErrorCode::invalid_argument, "the buffer has " + std::to_string(bytes) +
                                                     " bytes, but the frame has " +
                                                     std::to_string(geometry.bytes())};
    }
}

FrameGeometry decode_frame(const ImageAttributes& attributes, std::string_view transfer_syntax,
                           std::span<const std::byte> encoded, std::span<std::byte> out) {
    FrameGeometry geometry = geometry_of(attributes);
    require_frame_bytes(geometry, out.size());

    BufferSource source{encoded};
    switch (const Coding coding = coding_of(transfer_syntax)) {
        case Coding::little_endian:
        case Coding::big_endian:
            decode_uncompressed(source, attributes, coding == Coding::big_endian, out);
            break;
        case Coding::deflated: {
            Inflater inflater{0};
            InflatedSource inflated{source, inflater};
            decode_uncompressed(inflated, attributes, false, out);
            break;
        }
        case Coding::rle:
            decode_rle(encoded, geometry, out);
            break;
        case Coding::jpeg:
        case Coding::jpeg2000:
            return decode_codestream(coding, encoded, geometry, attributes.is_tiled, out);
    }
    return geometry;
}

}  // namespace datacache::dicom
