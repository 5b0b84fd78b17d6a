#include "dicom/src/tile_grid.hpp"

#include <algorithm>

#include "dicom/internal/tiles.hpp"
#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

bool may_be_unlabelled_slide(const ImageAttributes& image, std::uint64_t frames) {
    return !image.is_tiled && image.samples_per_pixel == 3 && frames >= 4;
}

}  // namespace

bool is_partial_tile(const Codestream& codestream, const FrameGeometry& geometry) noexcept {
    const std::uint64_t pixels = std::uint64_t{codestream.columns} * codestream.rows;
    return codestream.components == geometry.samples && codestream.columns <= geometry.columns &&
           codestream.rows <= geometry.rows && pixels > 0 && pixels < geometry.pixels();
}

bool may_be_edge_tile(const ImageAttributes& image, std::uint64_t frames, std::string_view transfer_syntax,
                      std::span<const std::byte> encoded) {
    if (!may_be_unlabelled_slide(image, frames)) {
        return false;
    }
    try {
        const std::optional<Codestream> codestream = inspect_codestream(coding_of(transfer_syntax), encoded);
        return codestream && is_partial_tile(*codestream, geometry_of(image));
    } catch (const Error&) {
        return false;  // Decoding will say what is wrong.
    }
}

bool has_tile_grid(Source& source, const ImageAttributes& image, Coding coding,
                   std::span<const std::uint64_t> frame_offsets) {
    const std::size_t frames = frame_offsets.size() - 1;
    const auto inspect = [&](std::size_t frame) {
        return inspect_stored_frame(source, coding, frame_offsets[frame], frame_offsets[frame + 1])
            .value_or(Codestream{});
    };
    const Codestream corner = may_be_unlabelled_slide(image, frames) ? inspect(frames - 1) : Codestream{};
    if (!is_partial_tile(corner, geometry_of(image))) {
        return false;
    }

    std::vector<Codestream> tiles(frames);
    for (std::size_t frame = 0; frame < frames; ++frame) {
        tiles[frame] = inspect(frame);
    }

    // The first narrow tile ends the first row. If there is none, the first short one begins the last row.
    const auto count_until = [&tiles](const auto& is_cut) {
        return static_cast<std::size_t>(std::ranges::find_if(tiles, is_cut) - tiles.begin());
    };
    const std::size_t across =
        corner.columns < image.columns
            ? count_until([&image](const Codestream& tile) { return tile.columns < image.columns; }) + 1
            : frames - count_until([&image](const Codestream& tile) { return tile.rows < image.rows; });
    if (across < 2 || across == frames || frames % across != 0) {
        return false;
    }
    for (std::size_t frame = 0; frame < frames; ++frame) {
        if (tiles[frame].columns != ((frame + 1) % across == 0 ? corner.columns : image.columns) ||
            tiles[frame].rows != (frame + across >= frames ? corner.rows : image.rows)) {
            return false;
        }
    }
    return true;
}

void pad_tile(const FrameGeometry& tile, std::span<const std::byte> samples, const FrameGeometry& frame,
              std::span<std::byte> out) {
    std::ranges::fill(out, std::byte{});
    if (frame.samples == 3) {
        const std::uint64_t half = std::uint64_t{1} << (frame.bits_stored - 1U);
        const std::uint64_t full = half - 1 + half;
        const bool is_ybr =
            frame.photometric == Photometric::ybr_full || frame.photometric == Photometric::ybr_partial;
        with_element_type(frame.element, [&]<class T>(T) {
            for (std::size_t i = 0; i < frame.elements(); ++i) {
                store_sample(out, i, static_cast<T>(is_ybr && i % 3 != 0 ? half : full));
            }
        });
    }

    const std::size_t row_bytes = samples.size() / tile.rows;
    for (std::size_t row = 0; row < tile.rows; ++row) {
        std::copy_n(&samples[row * row_bytes], row_bytes, &out[row * (out.size() / frame.rows)]);
    }
}

}  // namespace datacache::dicom
