// From stored values to a picture.

#include <png.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include <datacache/dicom.hpp>

#include "dicom/src/codecs.hpp"
#include "dicom/src/modality.hpp"
#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

/// From 0 to 255, but not yet clamped. Grey uses the first channel.
using Colour = std::array<double, 3>;

/// Also makes 0 of a NaN.
double clamp_level(double level) {
    return level > 0 ? std::min(level, 255.0) : 0;
}

Colour from_ybr(const Colour& ybr, bool is_partial) {
    const double luma = is_partial ? (ybr[0] - 16) * 255 / 219 : ybr[0];
    const double chroma_scale = is_partial ? 255.0 / 224 : 1;
    const double blue = (ybr[1] - 128) * chroma_scale;
    const double red = (ybr[2] - 128) * chroma_scale;
    return {luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue};
}

/// Gives each pixel of a frame its colour.
class Painter {
public:
    Painter(const FrameGeometry& geometry, std::span<const std::byte> frame, const DrawOptions& options)
        : geometry_{geometry}, display_{geometry.display}, frame_{frame} {
        load_ = with_element_type(geometry.element, []<class T>(T) -> Load {
            return [](std::span<const std::byte> bytes, std::size_t index) {
                return static_cast<double>(load_sample<T>(bytes, index));
            };
        });
        uses_table_ = has_entries(display_.voi_table) && !options.window &&
                      (!display_.window || options.prefer_voi_table);
        if (is_grey() && !uses_table_) {
            set_range(options.window ? options.window : display_.window);
        }
    }

    [[nodiscard]] bool is_grey() const { return !has_palette() && geometry_.samples < 3; }

    [[nodiscard]] Colour colour(std::size_t pixel) const {
        if (is_grey()) {
            const double level = clamp_level(255 * brightness(grey_value(pixel)));
            const bool is_negative = geometry_.photometric == Photometric::monochrome1;
            return {is_negative != display_.is_inverted ? 255 - level : level};
        }
        return has_palette() ? palette_colour(pixel) : sampled_colour(pixel);
    }

private:
    using Load = double (*)(std::span<const std::byte>, std::size_t);

    [[nodiscard]] bool has_palette() const {
        const Palette& palette = display_.palette;
        return geometry_.photometric == Photometric::palette && palette.rgb.size() >= 3 && palette.values > 0;
    }

    [[nodiscard]] double sample(std::size_t pixel, std::size_t channel = 0) const {
        return without_low_bits(display_, load_(frame_, pixel * geometry_.samples + channel));
    }

    [[nodiscard]] double grey_value(std::size_t pixel) const {
        return display_.draws_stored_values
                   ? sample(pixel)
                   : apply_modality(display_, load_(frame_, pixel * geometry_.samples));
    }

    /// From 0 for black to 1 for white, but not yet clamped.
    [[nodiscard]] double brightness(double value) const {
        if (uses_table_) {
            return look_up(*display_.voi_table, value) / (std::ldexp(1.0, display_.voi_table->bits) - 1);
        }
        const double share = (value - black_) / range_;
        return is_sigmoid_ ? 1 / (1 + std::exp(2 - 4 * share)) : share;
    }

    void set_range(std::optional<Window> window) {
        double white = -std::numeric_limits<double>::infinity();
        black_ = std::numeric_limits<double>::infinity();
        if (window) {
            is_sigmoid_ = display_.window_function == WindowFunction::sigmoid;

            // PS3.3 C.11.2.1.2 is written for whole numbers, and would close a narrow window on real ones.
            const bool counts_steps = display_.window_function == WindowFunction::linear && window->width > 2;
            black_ = window->center - window->width / 2;
            white = window->center + window->width / 2 - (counts_steps ? 1 : 0);
        } else {
            for (std::size_t pixel = 0; pixel < geometry_.pixels(); ++pixel) {
                if (const double value = grey_value(pixel); std::isfinite(value)) {
                    black_ = std::min(black_, value);
                    white = std::max(white, value);
                }
            }
        }
        range_ = white > black_ ? white - black_ : 1;
    }

    [[nodiscard]] Colour palette_colour(std::size_t pixel) const {
        const Palette& palette = display_.palette;
        const std::size_t colours = palette.rgb.size() / 3;
        const double position =
            (sample(pixel) - palette.first) * static_cast<double>(colours) / palette.values;
        const std::size_t entry = 3 * std::min(static_cast<std::size_t>(clamp_level(position)), colours - 1);
        return {1.0 * palette.rgb[entry], 1.0 * palette.rgb[entry + 1], 1.0 * palette.rgb[entry + 2]};
    }

    [[nodiscard]] Colour sampled_colour(std::size_t pixel) const {
        const double scale =
            255 / (std::ldexp(1.0, std::max(geometry_.bits_stored - display_.low_bits, 1)) - 1);
        const Colour stored{sample(pixel, 0) * scale, sample(pixel, 1) * scale, sample(pixel, 2) * scale};
        const bool is_partial = geometry_.photometric == Photometric::ybr_partial;
        return is_partial || geometry_.photometric == Photometric::ybr_full ? from_ybr(stored, is_partial)
                                                                            : stored;
    }

    const FrameGeometry& geometry_;
    const Display& display_;
    std::span<const std::byte> frame_;
    Load load_ = nullptr;
    bool uses_table_ = false;
    bool is_sigmoid_ = false;
    double black_ = 0;
    double range_ = 1;
};

/// The mean colour of a square of pixels, or of the part of it that lies inside the frame.
Colour mean_colour(const Painter& painter, const FrameGeometry& geometry, std::uint32_t left,
                   std::uint32_t top, std::uint32_t side) {
    const std::uint32_t right = std::min<std::uint32_t>(left + side, geometry.columns);
    const std::uint32_t bottom = std::min<std::uint32_t>(top + side, geometry.rows);
    const double weight = 1.0 / (right - left) / (bottom - top);

    Colour mean{};
    for (std::size_t y = top; y < bottom; ++y) {
        for (std::size_t x = left; x < right; ++x) {
            const Colour colour = painter.colour(y * geometry.columns + x);
            for (std::size_t channel = 0; channel < mean.size(); ++channel) {
                mean[channel] += weight * clamp_level(colour[channel]);
            }
        }
    }
    return mean;
}

}  // namespace

Picture draw(const FrameGeometry& geometry, std::span<const std::byte> frame, const DrawOptions& options) {
    require_frame_bytes(geometry, frame.size());
    const Painter painter{geometry, frame, options};
    const std::uint32_t longest = std::max(geometry.rows, geometry.columns);
    const std::uint32_t factor = options.max_side == 0 ? 1 : (longest - 1) / options.max_side + 1;

    Picture picture{.width = (geometry.columns - 1U) / factor + 1,
                    .height = (geometry.rows - 1U) / factor + 1,
                    .channels = painter.is_grey() ? 1U : 3U};
    picture.samples.reserve(std::size_t{picture.width} * picture.height * picture.channels);
    for (std::uint32_t y = 0; y < picture.height; ++y) {
        for (std::uint32_t x = 0; x < picture.width; ++x) {
            const Colour colour = mean_colour(painter, geometry, x * factor, y * factor, factor);
            for (std::size_t channel = 0; channel < picture.channels; ++channel) {
                picture.samples.push_back(static_cast<std::uint8_t>(std::lround(colour[channel])));
            }
        }
    }
    return picture;
}

Picture draw(const AnyRef& frame, const DrawOptions& options) {
    return draw(geometry_of_item(frame), frame.bytes(), options);
}

std::string encode_png(const Picture& picture) {
    if ((picture.channels != 1 && picture.channels != 3) || picture.samples.empty() ||
        picture.samples.size() != std::uint64_t{picture.width} * picture.height * picture.channels) {
        throw Error{ErrorCode::invalid_argument, "the picture's samples do not fit its size"};
    }

    png_image image{};
    image.version = PNG_IMAGE_VERSION;
    image.width = picture.width;
    image.height = picture.height;
    image.format = picture.channels == 1 ? PNG_FORMAT_GRAY : PNG_FORMAT_RGB;

    png_alloc_size_t size = PNG_IMAGE_PNG_SIZE_MAX(image);
    std::string png(size, '\0');
    if (png_image_write_to_memory(&image, png.data(), &size, 0, picture.samples.data(), 0, nullptr) == 0) {
        throw Error{ErrorCode::too_large, std::string{"cannot make a PNG: "} + image.message};
    }
    png.resize(size);
    return png;
}

}  // namespace datacache::dicom
