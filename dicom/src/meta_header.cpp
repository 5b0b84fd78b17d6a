#include "dicom/src/meta_header.hpp"

#include <algorithm>

#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/values.hpp"

namespace datacache::dicom {
namespace {

constexpr Tag meta_length_tag = 0x0002'0000;
constexpr Tag transfer_syntax_tag = 0x0002'0010;
constexpr std::string_view meta_length_start{"\2\0\0\0UL\4\0", 8};
constexpr std::string_view meta_signature{"DICM\2\0", 6};
constexpr std::uint64_t preamble_bytes = 128;

/// The standard defines about twenty, of which only private information can be long.
constexpr std::size_t max_meta_elements = 1024;
constexpr std::uint32_t max_meta_value_bytes = 4096;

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

bool has_preamble_at(Source& source, std::uint64_t offset) {
    return source.peek(offset + preamble_bytes, meta_signature.size()) == meta_signature;
}

void count_meta_element(std::size_t& count) {
    if (++count > max_meta_elements) {
        throw Error{ErrorCode::too_large, "its meta header has more than 1,024 elements"};
    }
}

/// A command has no sequences, and nor has a meta header.
std::uint64_t end_of_meta_element(Source& source, const DataElement& element) {
    if (element.tag == 0 && element.length == 0U) {
        throw_damaged("the header is overwritten with zeros");
    }
    if (!element.length) {
        throw_damaged("the meta header has an element with no length");
    }
    return end_of(source, element);
}

void keep_meta_element(Source& source, const DataElement& element, MetaHeader& meta) {
    if (find_attribute(meta.attributes, element.tag) != nullptr || element.length > max_meta_value_bytes) {
        return;
    }
    const std::string value = source.peek(element.offset, *element.length);
    if (element.tag == transfer_syntax_tag) {
        meta.transfer_syntax = clean_code(std::string_view{value}.substr(0, 64));
    }
    Attribute attribute{.tag = element.tag, .vr = vr_of(element, {})};
    assign_value(attribute, value, {});
    meta.attributes.insert(std::ranges::upper_bound(meta.attributes, element.tag, {}, &Attribute::tag),
                           std::move(attribute));
}

}  // namespace

MetaHeader read_meta_header(Source& source) {
    MetaHeader meta{.end = find_first_element(source)};
    std::uint64_t stated_end = 0;
    std::size_t count = 0;

    // The stated length is often wrong, but nothing else tells deflated bytes from one more element.
    while (meta.end != stated_end || meta.transfer_syntax != deflated_uid ||
           source.peek(meta.end, meta_length_start.size()) == meta_length_start) {
        const auto group = source.read_value<std::uint16_t>(meta.end);
        const bool is_command =
            group == 0 && meta.transfer_syntax != deflated_uid && !has_preamble_at(source, meta.end);
        if (group != 2 && !is_command) {
            break;
        }
        count_meta_element(count);
        const DataElement element = read_element(source, meta.end, guess_encoding(source, meta.end));
        meta.end = end_of_meta_element(source, element);
        if (element.tag == meta_length_tag && element.length == 4U) {
            stated_end = meta.end + source.read_value<std::uint32_t>(element.offset);
        }
        if (group == 2) {
            keep_meta_element(source, element, meta);
        }
    }
    return meta;
}

std::uint64_t skip_later_meta_headers(Source& source, std::uint64_t offset) {
    constexpr std::string_view group{"\2\0", 2};
    for (std::size_t count = 0;; count_meta_element(count)) {
        const std::string start = source.peek(offset, meta_signature.size());
        if (start.starts_with(group)) {
            offset =
                end_of_meta_element(source, read_element(source, offset, guess_encoding(source, offset)));
        } else if (start.starts_with(meta_signature)) {
            offset += 4;
        } else if (has_preamble_at(source, offset)) {
            offset += preamble_bytes + 4;
        } else {
            return offset;
        }
    }
}

}  // namespace datacache::dicom
