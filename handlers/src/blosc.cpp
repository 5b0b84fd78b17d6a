#include <datacache/blosc.hpp>

#include <blosc.h>

#include <algorithm>
#include <array>

namespace datacache {
namespace {

struct BloscMethod {
    const char* name;
    int level;
    int format;  ///< As a chunk's header records it.
};

/// Null for a compression that is not Blosc's. LZ4's lower levels are no faster on images, and zstd's
/// higher ones are three times as slow for the same size.
const BloscMethod* method_of(Compression compression) noexcept {
    static constexpr BloscMethod lz4{BLOSC_LZ4_COMPNAME, 9, BLOSC_LZ4_FORMAT};
    static constexpr BloscMethod zstd{BLOSC_ZSTD_COMPNAME, 1, BLOSC_ZSTD_FORMAT};
    switch (compression) {
        case Compression::lz4:
            return &lz4;
        case Compression::zstd:
            return &zstd;
        default:
            return nullptr;
    }
}

/// Returns the bytes written, or 0.
std::size_t shuffle_and_compress(const BloscMethod& method, std::size_t width, std::span<const std::byte> in,
                                 std::span<std::byte> out) noexcept {
    // LZ4 has no entropy coder, so it gains from parting noisy bits from steady ones. Blosc can do that only
    // for whole groups of eight elements.
    const bool by_bits = method.format == BLOSC_LZ4_FORMAT && width > 1 && in.size() % (8 * width) == 0;
    const std::size_t room = std::min(out.size(), in.size() + BLOSC_MAX_OVERHEAD);

    const int written = blosc_compress_ctx(method.level, by_bits ? BLOSC_BITSHUFFLE : BLOSC_SHUFFLE, width,
                                           in.size(), in.data(), out.data(), room, method.name,
                                           /*blocksize=*/0, /*numinternalthreads=*/1);
    return written > 0 ? static_cast<std::size_t>(written) : 0;
}

/// Objects and streams come as plain bytes, though they often hold pixels or coordinates.
/// Finds the element width at which a sample of them compresses best.
std::size_t guess_width(std::span<const std::byte> in) noexcept {
    constexpr std::size_t sample_bytes = 2 << 10;
    if (in.size() < 8 * sample_bytes) {
        return 1;
    }

    const std::span<const std::byte> sample = in.subspan(in.size() / 2, sample_bytes);
    std::array<std::byte, sample_bytes> scratch{};
    std::size_t best_width = 1;
    std::size_t best_bytes = sample_bytes;
    for (const std::size_t width : {1U, 2U, 4U, 8U}) {
        const std::size_t bytes = shuffle_and_compress(*method_of(Compression::lz4), width, sample, scratch);
        if (bytes != 0 && bytes < best_bytes) {
            best_width = width;
            best_bytes = bytes;
        }
    }
    return best_width;
}

class BloscCodec final : public Codec {
public:
    [[nodiscard]] std::size_t compress(Compression compression, std::size_t element_bytes,
                                       std::span<const std::byte> in,
                                       std::span<std::byte> out) const noexcept override {
        const BloscMethod* const method = method_of(compression);

        // Blosc writes the first block's offset after the header before it checks that there is room.
        const std::size_t least_room = BLOSC_MAX_OVERHEAD + std::min(in.size(), sizeof(std::int32_t));
        if (method == nullptr || in.size() > BLOSC_MAX_BUFFERSIZE || out.size() < least_room) {
            return 0;
        }

        const bool width_is_known = element_bytes > 1 && element_bytes <= BLOSC_MAX_TYPESIZE;
        return shuffle_and_compress(*method, width_is_known ? element_bytes : guess_width(in), in, out);
    }

    [[nodiscard]] bool decompress(Compression compression, std::span<const std::byte> in,
                                  std::span<std::byte> out) const noexcept override {
        const BloscMethod* const method = method_of(compression);
        std::size_t expanded_bytes = 0;
        if (method == nullptr || blosc_cbuffer_validate(in.data(), in.size(), &expanded_bytes) != 0 ||
            expanded_bytes != out.size()) {
            return false;
        }

        // The header's flags name the decoder. Untrusted bytes do not get to choose another.
        if (std::to_integer<int>(in[2] >> 5) != method->format) {
            return false;
        }
        return blosc_decompress_ctx(in.data(), out.data(), out.size(), /*numinternalthreads=*/1) ==
               static_cast<int>(out.size());
    }
};

}  // namespace

std::shared_ptr<const Codec> blosc_codec() {
    return std::make_shared<BloscCodec>();
}

}  // namespace datacache
