#include "dicom/src/jpeg2000_header.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "dicom/src/source.hpp"

namespace datacache::dicom {
namespace {

constexpr std::uint32_t coding_style_marker = 0xFF52;
constexpr std::uint32_t component_style_marker = 0xFF53;
constexpr std::uint32_t tile_part_marker = 0xFF90;
constexpr std::uint32_t tile_data_marker = 0xFF93;

/// The low bytes of the markers whose segments OpenJPEG knows.
constexpr std::string_view segment_markers =
    "\x50\x51\x52\x53\x55\x57\x58\x59\x5C\x5D\x5E\x5F\x60\x61\x63\x64\x74\x75\x77\x78\x90";

/// Big-endian numbers in a codestream.
class MarkerReader {
public:
    explicit MarkerReader(std::span<const std::byte> bytes) noexcept : bytes_{bytes} {}

    /// Bytes past the end count as zeros. It is left to OpenJPEG to say that they are missing.
    [[nodiscard]] std::uint32_t at(std::uint64_t offset, unsigned width) const noexcept {
        std::uint32_t value = 0;
        for (std::uint64_t i = offset; i < offset + width; ++i) {
            const std::byte byte = i < bytes_.size() ? bytes_[static_cast<std::size_t>(i)] : std::byte{};
            value = value << 8U | std::to_integer<std::uint32_t>(byte);
        }
        return value;
    }

    [[nodiscard]] std::uint32_t columns() const noexcept { return at(8, 4) - at(16, 4); }
    [[nodiscard]] std::uint32_t rows() const noexcept { return at(12, 4) - at(20, 4); }
    [[nodiscard]] std::uint32_t components() const noexcept { return at(40, 2); }

    /// Calls `visit(marker, offset)` for each segment of the main header and of the tile-parts' headers,
    /// until that returns false.
    template <class Visit>
    void for_each_segment(const Visit& visit) const {
        std::uint64_t part_end = UINT64_MAX;
        for (std::uint64_t offset = 2; offset < bytes_.size();) {
            const std::uint32_t marker = at(offset, 2);
            if (marker == tile_data_marker) {
                offset = std::max(part_end, offset + 2);
            } else if (marker >> 8U != 0xFF ||
                       segment_markers.find(static_cast<char>(marker)) == std::string_view::npos) {
                offset += 2;  // OpenJPEG, too, ignores an unknown segment's length and looks inside it.
            } else if (visit(marker, offset)) {
                if (marker == tile_part_marker) {
                    part_end = at(offset + 6, 4) == 0 ? UINT64_MAX : offset + at(offset + 6, 4);
                }
                offset += 2U + at(offset + 2, 2);
            } else {
                return;
            }
        }
    }

private:
    std::span<const std::byte> bytes_;
};

/// How finely one component of a tile is divided. Counts are in floating point, since they can be absurd.
struct Division {
    double code_blocks = 0;
    double precincts = 0;  ///< As OpenJPEG counts them: those of the finest resolution, for each resolution.
};

/// `style` is where the parameters that COD and COC share begin.
Division divide_tile(const MarkerReader& reader, std::uint64_t style, bool has_precincts, double width,
                     double height) {
    const auto pieces = [width, height](int x_exponent, int y_exponent) {
        return std::ceil(std::ldexp(width, -x_exponent)) * std::ceil(std::ldexp(height, -y_exponent));
    };
    const auto field = [&](int index) {
        return static_cast<int>(reader.at(style + static_cast<unsigned>(index), 1));
    };

    Division division;
    const int levels = std::min(field(0), 32);
    for (int resolution = 0; resolution <= levels; ++resolution) {
        const int sizes = has_precincts ? field(5 + resolution) : 0xFF;
        const int precinct_x = levels - resolution + sizes % 16;
        const int precinct_y = levels - resolution + sizes / 16;
        division.precincts = std::max(division.precincts, (levels + 1) * pieces(precinct_x, precinct_y));

        // Above the lowest, a resolution has three bands of half its size. No block crosses a precinct.
        const int band = levels - resolution + (resolution > 0 ? 1 : 0);
        division.code_blocks += (resolution > 0 ? 3 : 1) * pieces(std::min(band + field(1) + 2, precinct_x),
                                                                  std::min(band + field(2) + 2, precinct_y));
    }
    return division;
}

void require_at_most(double count, double limit, const char* what) {
    if (count > limit) {
        const auto text = [](double number) {
            return std::to_string(static_cast<std::uint64_t>(std::min(number, 1e19)));
        };
        throw Error{ErrorCode::too_large, "the JPEG 2000 image has " + text(count) + ' ' + what +
                                              "; the limit for its size is " + text(limit)};
    }
}

/// Whether the JP2 boxes name the colour space sYCC.
bool is_boxed_as_ycc(std::span<const std::byte> boxes) {
    const std::string_view text{reinterpret_cast<const char*>(boxes.data()), boxes.size()};
    const std::size_t box = text.find("colr\1");
    return box != std::string_view::npos && MarkerReader{boxes}.at(box + 7, 4) == 18;
}

}  // namespace

std::span<const std::byte> find_codestream(std::span<const std::byte> encoded) {
    constexpr std::array start{std::byte{0xFF}, std::byte{0x4F}, std::byte{0xFF}, std::byte{0x51}};
    const auto found = std::ranges::search(encoded, start);
    if (found.empty()) {
        throw_damaged("the frame is not a JPEG 2000 image");
    }
    return {found.begin(), encoded.end()};
}

Codestream inspect_jpeg2000(std::span<const std::byte> encoded) {
    const std::span<const std::byte> bytes = find_codestream(encoded);
    if (bytes.size() < 45) {
        throw_truncated();
    }
    const MarkerReader reader{bytes};
    Codestream codestream{.columns = reader.columns(),
                          .rows = reader.rows(),
                          .components = static_cast<std::uint16_t>(reader.components()),
                          .precision = static_cast<std::uint16_t>(reader.at(42, 1) % 128 + 1)};
    if (codestream.components != 3) {
        return codestream;
    }

    bool has_transform = false;
    reader.for_each_segment([&](std::uint32_t marker, std::uint64_t offset) {
        has_transform = marker == coding_style_marker && reader.at(offset + 8, 1) != 0;
        return marker != coding_style_marker;
    });
    const bool is_subsampled = reader.at(43, 2) != reader.at(46, 2);
    if (has_transform) {
        codestream.colour_space = Photometric::rgb;  // Decoding undoes the transform.
    } else if (is_subsampled || is_boxed_as_ycc(encoded.first(encoded.size() - bytes.size()))) {
        codestream.colour_space = Photometric::ybr_full;
    }
    return codestream;
}

void require_modest_structure(std::span<const std::byte> codestream) {
    const MarkerReader reader{codestream};
    const auto tiles_along = [&reader](unsigned axis) {
        const double extent = static_cast<double>(reader.at(8 + axis, 4)) - reader.at(32 + axis, 4);
        return std::max(1.0, std::ceil(extent / std::max(1U, reader.at(24 + axis, 4))));
    };
    const double tiles = tiles_along(0) * tiles_along(4);
    const double width = std::min(reader.at(24, 4), reader.columns());
    const double height = std::min(reader.at(28, 4), reader.rows());
    const double components = reader.components();
    const double pixels = static_cast<double>(reader.columns()) * reader.rows();
    require_at_most(tiles, 4096 + pixels / 4096, "tiles");

    // Any tile or component may have a style of its own. The finest is taken for all.
    Division finest;
    double layers = 1;
    reader.for_each_segment([&](std::uint32_t marker, std::uint64_t offset) {
        if (marker == coding_style_marker || marker == component_style_marker) {
            const bool is_general = marker == coding_style_marker;
            const bool has_precincts = reader.at(offset + (is_general ? 4 : 5), 1) % 2 != 0;
            const Division division =
                divide_tile(reader, offset + (is_general ? 9 : 6), has_precincts, width, height);
            finest = {std::max(finest.code_blocks, division.code_blocks),
                      std::max(finest.precincts, division.precincts)};
            layers = std::max<double>(layers, is_general ? reader.at(offset + 6, 2) : 1);
        }
        return true;
    });

    // A code block takes about 500 bytes while its tile is decoded, and a packet 2.
    require_at_most(components * finest.code_blocks, 65536 + components * width * height / 128,
                    "code blocks in a tile");
    require_at_most(tiles * components * finest.code_blocks, 262144 + components * pixels / 16,
                    "code blocks");
    require_at_most(tiles * components * finest.precincts * layers, 4194304 + components * pixels, "packets");
}

}  // namespace datacache::dicom
