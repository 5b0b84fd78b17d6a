#include "dicom/src/header.hpp"

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/data_set.hpp"
#include "dicom/src/fragments.hpp"
#include "dicom/src/inflate.hpp"
#include "dicom/src/native.hpp"

namespace datacache::dicom {
namespace {

constexpr std::uint32_t meta_length_tag = 0x0002'0000;
constexpr std::uint32_t transfer_syntax_tag = 0x0002'0010;
constexpr std::uint32_t float_pixels_tag = 0x7FE0'0008;
constexpr std::uint32_t double_pixels_tag = 0x7FE0'0009;
constexpr std::uint32_t pixels_tag = 0x7FE0'0010;

/// With no signature, a file counts as DICOM if it begins as a command, a meta header or a data set would.
bool begins_like_a_data_set(Source& source) {
    if (source.size() < 16) {
        return false;
    }
    const DataElement first = read_element(source, 0, guess_encoding(source, 0));
    const std::uint32_t group = first.tag >> 16U;
    const std::uint32_t number = first.tag & 0xFFFFU;
    if (number == 0) {
        return (group == 0 || group == 2 || group == 8) && first.length == 4U;
    }
    return (group == 2 || group == 8) && number < 0x100 && first.length.value_or(0) <= 256;
}

std::uint64_t find_first_element(Source& source) {
    for (const std::uint64_t signature : {128U, 0U}) {
        if (source.peek(signature, 4) == "DICM") {
            return signature + 4;
        }
    }
    if (!begins_like_a_data_set(source)) {
        throw Error{ErrorCode::type_mismatch, "not a DICOM file"};
    }
    return 0;
}

/// Reads the meta header, steps over any command, and returns where the data set begins.
std::uint64_t read_meta_header(Source& source, std::string& transfer_syntax) {
    std::uint64_t offset = find_first_element(source);
    std::uint64_t stated_end = 0;

    // The stated length is often wrong, but nothing else tells deflated bytes from one more element.
    while (offset != stated_end || transfer_syntax != deflated_uid) {
        const auto group = source.read_value<std::uint16_t>(offset);
        if (group != 2 && (group != 0 || transfer_syntax == deflated_uid)) {
            break;
        }
        const Encoding encoding = guess_encoding(source, offset);
        const DataElement element = read_element(source, offset, encoding);
        if (element.tag == 0 && element.length == 0U) {
            throw_damaged("the header is overwritten with zeros");
        }
        offset = end_of(source, element, encoding);
        if (element.tag == meta_length_tag && element.length == 4U) {
            stated_end = offset + source.read_value<std::uint32_t>(element.offset);
        } else if (element.tag == transfer_syntax_tag) {
            transfer_syntax =
                clean_code(source.peek(element.offset, std::min(element.length.value_or(0), 64U)));
        }
    }
    return offset;
}

/// Only the top level counts: an icon has pixel data of its own, inside a sequence.
std::optional<DataElement> find_pixel_data(Source& source, std::uint64_t offset, Encoding encoding) {
    while (offset < source.size()) {
        DataElement element = read_element(source, offset, encoding);
        if (element.tag == pixels_tag || element.tag == float_pixels_tag ||
            element.tag == double_pixels_tag) {
            return element;
        }
        offset = end_of(source, element, encoding);
    }
    return std::nullopt;
}

void locate_frames(Source& source, const DataElement& pixels, std::uint64_t stated_frames, Header& header) {
    const Coding coding = coding_of(header.transfer_syntax);
    const bool is_compressed = coding != Coding::little_endian && coding != Coding::big_endian;
    const bool has_items = !pixels.length || (is_compressed && source.peek(pixels.offset, 4) ==
                                                                   std::string_view{"\xFE\xFF\0\xE0", 4});

    if (has_items) {
        header.frame_offsets = find_frames(source, pixels, coding, stated_frames);
        header.frames = header.frame_offsets.size() - 1;
    } else {
        if (*pixels.length > source.size() - pixels.offset) {
            throw_damaged("truncated: " + std::to_string(source.size() - pixels.offset) + " of " +
                          std::to_string(*pixels.length) + " bytes of pixel data are there");
        }
        header.frames = count_native_frames(header.image, *pixels.length, stated_frames);
        header.pixel_offset = pixels.offset;
        header.swapped_bytes =
            coding == Coding::big_endian && pixels.vr != "OB" && header.image.bits_allocated <= 8;
    }

    if (header.frames < stated_frames) {
        throw_damaged("the pixel data holds " + std::to_string(header.frames) + " of " +
                      std::to_string(stated_frames) + " frames");
    }
}

void read_body(Source& source, std::uint64_t offset, Header& header) {
    const Encoding encoding = guess_encoding(source, offset);
    if (header.transfer_syntax.empty()) {
        header.transfer_syntax = encoding.big_endian    ? explicit_big_endian_uid
                                 : encoding.explicit_vr ? explicit_little_endian_uid
                                                        : implicit_little_endian_uid;
    }

    DataSet data_set = read_data_set(source, offset, encoding);
    header.placement = std::move(data_set.placement);
    const std::optional<DataElement> pixels = find_pixel_data(source, data_set.end, encoding);
    if (!pixels || (pixels->length == 0U && data_set.image.rows == 0)) {
        if (data_set.has_pixel_url) {
            throw Error{ErrorCode::unsupported, "its pixel data is on a JPIP server"};
        }
        return;
    }

    header.image = std::move(data_set.image);
    if (pixels->tag != pixels_tag) {
        header.image.is_float = true;
        header.image.bits_allocated = pixels->tag == float_pixels_tag ? 32 : 64;
    }
    static_cast<void>(geometry_of(header.image));
    locate_frames(source, *pixels, data_set.stated_frames, header);
}

}  // namespace

Header read_header(Source& source) {
    Header header;
    const std::uint64_t offset = read_meta_header(source, header.transfer_syntax);
    if (header.transfer_syntax == deflated_uid) {
        header.deflated_from = offset;
        Inflater inflater{offset};
        InflatedSource inflated{source, inflater};
        read_body(inflated, 0, header);
    } else {
        read_body(source, offset, header);
    }
    return header;
}

}  // namespace datacache::dicom
