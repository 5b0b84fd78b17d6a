#include "dicom/src/element.hpp"

#include <algorithm>
#include <array>

namespace datacache::dicom {
namespace {

/// Those whose length takes two bytes. Any that the standard adds will take four.
bool has_short_length(std::string_view vr) {
    constexpr std::array<std::string_view, 21> names{"AE", "AS", "AT", "CS", "DA", "DS", "DT",
                                                     "FD", "FL", "IS", "LO", "LT", "PN", "SH",
                                                     "SL", "SS", "ST", "TM", "UI", "UL", "US"};
    return std::ranges::binary_search(names, vr);
}

bool looks_like_vr(std::string_view text) {
    return text.size() == 2 && std::ranges::all_of(text, [](char c) { return c >= 'A' && c <= 'Z'; });
}

std::uint32_t number_in(std::string_view bytes, std::size_t offset, std::size_t width, bool big_endian) {
    if (offset + width > bytes.size()) {
        throw_truncated();
    }
    std::uint32_t number = 0;
    for (std::size_t i = 0; i < width; ++i) {
        number = number << 8U | static_cast<std::uint8_t>(bytes[offset + (big_endian ? i : width - 1 - i)]);
    }
    return number;
}

/// With no letters where its VR should be, an element is either implicit, or has a VR that its writer did not
/// know, and then a length of two bytes. Only pixel data is likely to be both implicit and long.
bool has_blank_vr(Tag tag, std::string_view start) {
    const std::string_view vr = start.substr(4, 2);
    const bool would_be_long = start[6] != 0 || start[7] != 0;
    return vr == "??" || vr == "  " ||
           (would_be_long && start.substr(4) != "\xFF\xFF\xFF\xFF" && tag >> 16U != 0x7FE0);
}

}  // namespace

Encoding guess_encoding(Source& source, std::uint64_t offset) {
    const std::string bytes = source.peek(offset, 6);
    if (bytes.size() < 6) {
        return {};
    }
    // A data set begins with a low group.
    return {.explicit_vr = looks_like_vr(std::string_view{bytes}.substr(4)),
            .big_endian = bytes[0] == 0 && bytes[1] != 0};
}

DataElement read_element(Source& source, std::uint64_t offset, Encoding encoding) {
    const auto start = source.read_value<std::array<char, 8>>(offset);
    const std::string_view bytes{start.data(), start.size()};
    const bool big = encoding.big_endian;

    DataElement element;
    element.tag = number_in(bytes, 0, 2, big) << 16U | number_in(bytes, 2, 2, big);
    element.offset = offset + bytes.size();
    if (!encoding.explicit_vr || element.tag >= item_tag) {
        element.length = number_in(bytes, 4, 4, big);
    } else if (!looks_like_vr(bytes.substr(4, 2))) {
        element.length =
            has_blank_vr(element.tag, bytes) ? number_in(bytes, 6, 2, big) : number_in(bytes, 4, 4, big);
    } else if (element.vr = bytes.substr(4, 2); has_short_length(element.vr)) {
        element.length = number_in(bytes, 6, 2, big);
    } else {
        element.length = number_in(source.peek(element.offset, 4), 0, 4, big);
        element.offset += 4;
    }

    if (element.length == 0xFFFF'FFFF) {
        element.length.reset();
    }
    return element;
}

std::uint64_t end_of(Source& source, const DataElement& element) {
    const std::uint64_t end = element.offset + element.length.value_or(0);
    if (end > element.offset && !source.has_byte(end - 1)) {
        throw_truncated();
    }
    return end;
}

bool is_free_text(std::string_view vr) noexcept {
    return vr == "LT" || vr == "ST" || vr == "UT" || vr == "UR";
}

std::string clean_code(std::string_view value) {
    constexpr std::string_view padding{" \0", 2};
    value.remove_prefix(std::min(value.find_first_not_of(padding), value.size()));
    std::string code{value.substr(0, std::min<std::size_t>(value.find_last_not_of(padding) + 1, 256))};
    std::ranges::replace_if(code, [](char c) { return c <= ' ' || c > '~'; }, '_');
    return code;
}

}  // namespace datacache::dicom
