#include "dicom/src/values.hpp"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdict.h>
#include <dcmtk/dcmdata/dctag.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "dicom/internal/scope.hpp"
#include "dicom/src/dcmtk_log.hpp"
#include "dicom/src/samples.hpp"

namespace datacache::dicom {
namespace {

/// Starting to convert a piece of text takes about as long as reading this much.
constexpr std::uint64_t conversion_bytes = 2048;

constexpr std::array<std::pair<std::string_view, ElementType>, 8> number_types{{
    {"US", ElementType::uint16},
    {"SS", ElementType::int16},
    {"UL", ElementType::uint32},
    {"SL", ElementType::int32},
    {"UV", ElementType::uint64},
    {"SV", ElementType::int64},
    {"FL", ElementType::float32},
    {"FD", ElementType::float64},
}};

std::optional<ElementType> number_type_of(std::string_view vr) {
    for (const auto& [name, type] : number_types) {
        if (name == vr) {
            return type;
        }
    }
    return std::nullopt;
}

bool is_text(std::string_view vr) {
    constexpr std::array<std::string_view, 17> names{"AE", "AS", "CS", "DA", "DS", "DT", "IS", "LO", "LT",
                                                     "PN", "SH", "ST", "TM", "UC", "UI", "UR", "UT"};
    return std::ranges::binary_search(names, vr);
}

std::size_t word_bytes_of(std::string_view vr) {
    if (const std::optional<ElementType> type = number_type_of(vr)) {
        return element_bytes(*type);
    }
    return vr == "OW" || vr == "AT" ? 2 : vr == "OF" || vr == "OL" ? 4 : vr == "OD" || vr == "OV" ? 8 : 1;
}

std::vector<std::string> split_values(std::string_view text) {
    std::vector<std::string> values;
    for (std::size_t start = 0; start <= text.size();) {
        const std::size_t end = std::min(text.find('\\', start), text.size());
        values.emplace_back(text.substr(start, end - start));
        start = end + 1;
    }
    return values;
}

}  // namespace

std::string vr_of(const DataElement& element, const ValueFormat& format) {
    if (!element.vr.empty() && element.vr != "UN") {
        return element.vr;
    }
    if (!element.length) {
        return "SQ";
    }

    silence_dcmtk();
    if (element.vr.empty() && !dcmDataDict.isDictionaryLoaded()) {
        throw Error{ErrorCode::unsupported, "DCMTK cannot find its data dictionary: set DCMDICTPATH"};
    }
    const DcmVR vr =
        DcmTag{static_cast<Uint16>(element.tag >> 16U), static_cast<Uint16>(element.tag)}.getVR();
    switch (vr.getEVR()) {
        case EVR_xs:
            return format.is_signed ? "SS" : "US";
        case EVR_ox:
        case EVR_lt:
            return "OW";
        case EVR_up:
            return "UL";
        default:
            return vr.isStandard() ? vr.getVRName() : "UN";
    }
}

std::uint64_t growth_of_value(std::string_view vr, std::string_view value) {
    if (is_text(vr)) {
        const auto values = static_cast<std::uint64_t>(std::ranges::count(value, '\\')) + 1;
        const auto escapes = static_cast<std::uint64_t>(std::ranges::count(value, '\x1B'));
        const bool is_ascii =
            std::ranges::all_of(value, [](char c) { return static_cast<std::uint8_t>(c) < 0x80; });
        return values * sizeof(std::string) + 2 * std::uint64_t{value.size()} +
               (escapes + (is_ascii ? 0 : 1)) * conversion_bytes;
    }
    return number_type_of(vr) || vr == "AT" ? 8 * std::uint64_t{value.size()} : 0;
}

void assign_value(Attribute& attribute, std::string_view value, const ValueFormat& format) {
    const std::string_view vr = attribute.vr;
    if (is_text(vr)) {
        // The backslash is looked for in UTF-8, since in other encodings it can be half of a character.
        const std::string text = format.character_set.to_utf8(value);
        assign_text(attribute, is_free_text(vr) ? std::vector{text} : split_values(text));
        return;
    }

    const std::span<const std::byte> stored = std::as_bytes(std::span{value});
    std::vector<std::byte> bytes{stored.begin(), stored.end()};
    if (format.encoding.big_endian) {
        reverse_bytes(bytes, word_bytes_of(vr));
    }

    if (const std::optional<ElementType> type = number_type_of(vr)) {
        with_element_type(*type, [&]<class T>(T) {
            attribute.numbers.resize(bytes.size() / sizeof(T));
            for (std::size_t i = 0; i < attribute.numbers.size(); ++i) {
                attribute.numbers[i] = static_cast<double>(load_sample<T>(bytes, i));
            }
        });
    } else if (vr == "AT") {
        for (std::size_t i = 0; i + 1 < bytes.size() / 2; i += 2) {
            std::array<char, 9> digits{};
            std::snprintf(digits.data(), digits.size(), "%04X%04X",
                          unsigned{load_sample<std::uint16_t>(bytes, i)},
                          unsigned{load_sample<std::uint16_t>(bytes, i + 1)});
            attribute.strings.emplace_back(digits.data());
        }
    } else {
        attribute.bytes = std::move(bytes);
    }
}

void assign_stored(Attribute& attribute, std::string_view value) {
    // A sequence that was stored as UN stays bytes, since only a file's parser can take it apart.
    if (const std::string vr = vr_of({attribute.tag, attribute.vr, 0, 0}, {}); vr != "SQ") {
        attribute.vr = vr;
    }
    assign_value(attribute, value, {});
}

}  // namespace datacache::dicom
