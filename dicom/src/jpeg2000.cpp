// JPEG 2000 and HTJ2K, through OpenJPEG.

#include <openjpeg.h>

#include <algorithm>
#include <array>
#include <memory>
#include <string>
#include <utility>

#include "dicom/src/codecs.hpp"
#include "dicom/src/jpeg2000_header.hpp"
#include "dicom/src/samples.hpp"
#include "dicom/src/source.hpp"

namespace datacache::dicom {
namespace {

template <auto destroy>
struct OpjDeleter {
    void operator()(auto* pointer) const noexcept { destroy(pointer); }
};

using OpjStream = std::unique_ptr<opj_stream_t, OpjDeleter<opj_stream_destroy>>;
using OpjCodec = std::unique_ptr<opj_codec_t, OpjDeleter<opj_destroy_codec>>;
using OpjImage = std::unique_ptr<opj_image_t, OpjDeleter<opj_image_destroy>>;

struct OpjInput {
    std::span<const std::byte> bytes;
    std::size_t position = 0;

    static OPJ_SIZE_T read(void* out, OPJ_SIZE_T length, void* self) {
        auto& input = *static_cast<OpjInput*>(self);
        const std::size_t count = std::min(length, input.bytes.size() - input.position);
        std::copy_n(input.bytes.data() + input.position, count, static_cast<std::byte*>(out));
        input.position += count;
        return count == 0 ? static_cast<OPJ_SIZE_T>(-1) : count;
    }

    static OPJ_BOOL seek(OPJ_OFF_T position, void* self) {
        auto& input = *static_cast<OpjInput*>(self);
        if (static_cast<std::uint64_t>(position) > input.bytes.size()) {
            return OPJ_FALSE;
        }
        input.position = static_cast<std::size_t>(position);
        return OPJ_TRUE;
    }

    static OPJ_OFF_T skip(OPJ_OFF_T length, void* self) {
        const auto position = static_cast<OPJ_OFF_T>(static_cast<OpjInput*>(self)->position);
        return seek(position + length, self) != OPJ_FALSE ? length : -1;
    }
};

OpjStream open_stream(OpjInput& input) {
    OpjStream stream{opj_stream_create(std::size_t{64} << 10, OPJ_TRUE)};
    if (!stream) {
        throw std::bad_alloc{};
    }
    opj_stream_set_user_data(stream.get(), &input, nullptr);
    opj_stream_set_user_data_length(stream.get(), input.bytes.size());
    opj_stream_set_read_function(stream.get(), OpjInput::read);
    opj_stream_set_seek_function(stream.get(), OpjInput::seek);
    opj_stream_set_skip_function(stream.get(), OpjInput::skip);
    return stream;
}

/// A fixed buffer, since the handler is called from C and must not throw.
using OpjMessage = std::array<char, 200>;

void keep_first_message(const char* text, void* message) {
    auto& kept = *static_cast<OpjMessage*>(message);
    if (kept[0] == '\0') {
        const std::string_view line{text};
        line.substr(0, line.find('\n')).copy(kept.data(), kept.size() - 1);
    }
}

OpjImage decode_image(std::span<const std::byte> codestream) {
    require_modest_structure(codestream);

    OpjInput input{codestream};
    OpjMessage message{};
    const OpjStream stream = open_stream(input);
    const OpjCodec codec{opj_create_decompress(OPJ_CODEC_J2K)};
    opj_set_error_handler(codec.get(), keep_first_message, &message);

    opj_dparameters_t parameters;
    opj_set_default_decoder_parameters(&parameters);
    opj_image_t* header = nullptr;
    const bool has_header = opj_setup_decoder(codec.get(), &parameters) != OPJ_FALSE &&
                            opj_read_header(stream.get(), codec.get(), &header) != OPJ_FALSE;
    OpjImage image{header};
    if (!has_header || opj_decode(codec.get(), stream.get(), image.get()) == OPJ_FALSE ||
        opj_end_decompress(codec.get(), stream.get()) == OPJ_FALSE) {
        throw_damaged(std::string{"JPEG 2000 decoding failed: "} + message.data());
    }
    return image;
}

/// A subsampled component is repeated to the full size.
template <class T>
void interleave(const opj_image_comp_t& component, std::size_t index, const FrameGeometry& geometry,
                std::span<std::byte> out) {
    if (component.data == nullptr || component.w == 0 || component.h == 0) {
        throw_damaged("the JPEG 2000 image lacks a component");
    }

    const bool may_overflow = component.prec > 8 * sizeof(T);
    for (std::uint32_t y = 0; y < geometry.rows; ++y) {
        const OPJ_INT32* const row =
            component.data + std::size_t{std::min(y / component.dy, component.h - 1)} * component.w;
        for (std::uint32_t x = 0; x < geometry.columns; ++x, index += geometry.samples) {
            const OPJ_INT32 value = row[std::min(component.dx == 1 ? x : x / component.dx, component.w - 1)];
            if (may_overflow && !std::in_range<T>(value)) {
                throw_damaged("the compressed samples are wider than BitsAllocated");
            }
            store_sample(out, index, static_cast<T>(value));
        }
    }
}

}  // namespace

void decode_jpeg2000(std::span<const std::byte> encoded, const FrameGeometry& geometry,
                     std::span<std::byte> out) {
    const OpjImage image = decode_image(find_codestream(encoded));
    require_same_size(geometry, image->x1 - image->x0, image->y1 - image->y0, image->numcomps);

    unsigned precision = 0;
    with_element_type(geometry.element, [&]<class T>(T) {
        if constexpr (std::is_integral_v<T>) {
            for (std::size_t i = 0; i < geometry.samples; ++i) {
                interleave<T>(image->comps[i], i, geometry, out);
                precision = std::max(precision, image->comps[i].prec);
            }
        } else {
            throw Error{ErrorCode::unsupported, "JPEG 2000 cannot hold floating-point samples"};
        }
    });

    // Where the codestream and PixelRepresentation disagree on the sign, the bits are right and the latter
    // wins.
    keep_low_bits(out, geometry.element, precision);
}

}  // namespace datacache::dicom
