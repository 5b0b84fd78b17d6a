#include "dicom/src/native.hpp"

#include <algorithm>
#include <vector>

#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

/// Whole samples and whole 4:2:2 pairs of any width.
constexpr std::size_t native_chunk_bytes = 64 << 10;

/// Two pixels share their chroma, and are stored as Y Y Cb Cr.
bool is_subsampled(const ImageAttributes& image) {
    return image.samples_per_pixel == 3 && image.bits_allocated >= 8 &&
           image.photometric_interpretation.ends_with("_422");
}

std::uint64_t pixel_count(const ImageAttributes& image) {
    return std::uint64_t{image.rows} * image.columns;
}

std::uint64_t frame_bits(const ImageAttributes& image) {
    return pixel_count(image) * (is_subsampled(image) ? 2U : image.samples_per_pixel) * image.bits_allocated;
}

/// The pixel data, with the bytes of each word back in order.
class UnswappedSource final : public Source {
public:
    UnswappedSource(Source& words, std::uint64_t start) noexcept : words_{words}, start_{start} {}

    [[nodiscard]] std::uint64_t size() override { return words_.size(); }

    void read(std::uint64_t offset, std::span<std::byte> out) override {
        if (!out.empty() && (offset - start_) % 2 != 0) {
            out.front() = words_.read_value<std::byte>(offset - 1);
            out = out.subspan(1);
            ++offset;
        }
        const std::span<std::byte> whole = out.first(out.size() - out.size() % 2);
        words_.read(offset, whole);
        reverse_bytes(whole, 2);
        if (whole.size() < out.size()) {
            out.back() = words_.read_value<std::byte>(offset + out.size());
        }
    }

private:
    Source& words_;
    std::uint64_t start_;
};

template <class Visit>
void for_each_chunk(Source& source, std::uint64_t offset, std::size_t bytes, Visit&& visit) {
    std::vector<std::byte> chunk(std::min(bytes, native_chunk_bytes));
    for (std::size_t done = 0; done < bytes; done += chunk.size()) {
        chunk.resize(std::min(chunk.size(), bytes - done));
        source.read(offset + done, chunk);
        visit(std::span<const std::byte>{chunk});
    }
}

/// Frames of single bits follow each other with no padding, so one can begin inside a byte.
void read_bits(Source& source, std::uint64_t offset, std::size_t first_bit, std::span<std::byte> out) {
    std::size_t filled = 0;
    for_each_chunk(source, offset, (first_bit + out.size() + 7) / 8, [&](std::span<const std::byte> chunk) {
        for (std::size_t bit = first_bit; bit < chunk.size() * 8 && filled < out.size(); ++bit) {
            out[filled++] = chunk[bit / 8] >> (bit % 8) & std::byte{1};
        }
        first_bit = 0;
    });
}

void read_planes(Source& source, std::uint64_t offset, std::size_t planes, std::size_t width,
                 std::span<std::byte> out) {
    const std::size_t plane_bytes = out.size() / planes;
    for (std::size_t plane = 0; plane < planes; ++plane) {
        std::size_t to = plane * width;
        for_each_chunk(
            source, offset + plane * plane_bytes, plane_bytes, [&](std::span<const std::byte> chunk) {
                for (std::size_t from = 0; from < chunk.size(); from += width, to += planes * width) {
                    std::copy_n(&chunk[from], width, &out[to]);
                }
            });
    }
}

void read_subsampled(Source& source, std::uint64_t offset, std::size_t width, std::span<std::byte> out) {
    std::byte* to = out.data();
    for_each_chunk(source, offset, out.size() / 3 * 2, [&](std::span<const std::byte> chunk) {
        for (std::size_t pair = 0; pair + 4 * width <= chunk.size(); pair += 4 * width) {
            for (const std::size_t sample : {0U, 2U, 3U, 1U, 2U, 3U}) {
                to = std::copy_n(&chunk[pair + sample * width], width, to);
            }
        }
    });
}

}  // namespace

std::uint64_t count_native_frames(ImageAttributes& image, std::uint64_t bytes, std::uint64_t stated_frames) {
    // Some programs decompress a JPEG to full size, and leave its label.
    std::string& label = image.photometric_interpretation;
    if (is_subsampled(image) && bytes * 8 / (frame_bits(image) / 2 * 3) == stated_frames) {
        label.resize(label.size() - std::string_view{"_422"}.size());
    }

    const std::uint64_t held = bytes * 8 / frame_bits(image);
    if (held <= stated_frames) {
        return held;
    }
    // Tiny frames could also fit in the padding to an even length.
    const bool only_padding = bytes <= (stated_frames * frame_bits(image) + 15) / 16 * 2;
    return only_padding ? stated_frames : held;
}

void read_native_frame(Source& source, const NativePixels& pixels, const ImageAttributes& image,
                       std::uint64_t frame, std::span<std::byte> out) {
    UnswappedSource unswapped{source, pixels.offset};
    Source& bytes = pixels.swapped_bytes ? unswapped : source;
    const std::uint64_t first_bit = frame * frame_bits(image);
    const std::uint64_t offset = pixels.offset + first_bit / 8;
    const std::size_t width = image.bits_allocated / 8U;
    const bool has_planes = image.is_planar && image.samples_per_pixel > 1;

    if (image.bits_allocated == 1) {
        if (has_planes) {
            throw Error{ErrorCode::unsupported, "planar colour of 1 bit is not supported"};
        }
        read_bits(bytes, offset, static_cast<std::size_t>(first_bit % 8), out);
    } else if (is_subsampled(image)) {
        if (pixel_count(image) % 2 != 0) {
            throw_damaged("a 4:2:2 image cannot have an odd number of pixels");
        }
        read_subsampled(bytes, offset, width, out);
    } else if (has_planes) {
        read_planes(bytes, offset, image.samples_per_pixel, width, out);
    } else {
        bytes.read(offset, out);
    }

    if (pixels.big_endian && width > 1) {
        reverse_bytes(out, width);
    }
    if (width > 0) {
        keep_low_bits(out, geometry_of(image).element, image.bits_stored);
    }
}

}  // namespace datacache::dicom
