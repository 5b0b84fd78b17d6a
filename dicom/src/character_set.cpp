// DcmSpecificCharacterSet is not used, since it refuses Japanese when DCMTK is built on glibc's iconv.

#include "dicom/src/character_set.hpp"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/ofstd/ofchrenc.h>

#include <algorithm>
#include <array>
#include <optional>

namespace datacache::dicom {

struct CodeElement {
    std::string_view term;    ///< In SpecificCharacterSet, after "ISO_IR " or "ISO 2022 IR ".
    std::string_view escape;  ///< What follows ESC to select it.
    const char* encoding;     ///< iconv's name.

    /// EUC-JP has all the Japanese sets, with the top bit set and perhaps this byte before each character.
    char prefix = 0;
};

namespace {

constexpr char escape_byte = '\x1B';
constexpr std::string_view replacement_character = "\xEF\xBF\xBD";

constexpr std::array<CodeElement, 19> code_elements{{
    {"100", "-A", "ISO-8859-1"}, {"101", "-B", "ISO-8859-2"},
    {"109", "-C", "ISO-8859-3"}, {"110", "-D", "ISO-8859-4"},
    {"144", "-L", "ISO-8859-5"}, {"127", "-G", "ISO-8859-6"},
    {"126", "-F", "ISO-8859-7"}, {"138", "-H", "ISO-8859-8"},
    {"148", "-M", "ISO-8859-9"}, {"203", "-b", "ISO-8859-15"},
    {"166", "-T", "TIS-620"},    {"13", ")I", "EUC-JP", '\x8E'},
    {"87", "$B", "EUC-JP"},      {"159", "$(D", "EUC-JP", '\x8F'},
    {"149", "$)C", "EUC-KR"},    {"58", "$)A", "GB2312"},
    {"192", "", "UTF-8"},        {"GB18030", "", "GB18030"},
    {"GBK", "", "GBK"},
}};

bool is_high(char byte) {
    return static_cast<std::uint8_t>(byte) >= 0x80;
}

/// Whether its characters are pairs of bytes below 128, which take the place of ASCII.
bool replaces_ascii(const CodeElement& element) {
    return element.term == "87" || element.term == "159";
}

std::optional<std::string> convert(std::string_view text, const char* encoding) {
    OFCharacterEncoding converter;
    OFString converted;
    if (converter.selectEncoding(encoding, "UTF-8").bad() ||
        converter.convertString(text.data(), text.size(), converted).bad()) {
        return std::nullopt;
    }
    return std::string{converted.c_str(), converted.length()};
}

/// Converts text that holds no escape sequence.
std::string convert_run(std::string_view run, const CodeElement* element) {
    const bool is_in_pairs = element != nullptr && replaces_ascii(*element);
    std::string bytes;
    for (std::size_t i = 0; i < run.size(); ++i) {
        const bool is_coded = is_in_pairs ? run[i] > ' ' && i + 1 < run.size() : is_high(run[i]);
        if (is_coded && element != nullptr && element->prefix != 0) {
            bytes += element->prefix;
        }
        if (is_coded && is_in_pairs) {
            bytes += static_cast<char>(run[i] | '\x80');
            bytes += static_cast<char>(run[++i] | '\x80');
        } else {
            bytes += run[i];
        }
    }
    if (std::ranges::none_of(bytes, is_high)) {
        return bytes;
    }

    std::optional<std::string> converted = convert(bytes, element != nullptr ? element->encoding : "UTF-8");
    if (!converted && element == nullptr) {
        converted = convert(bytes, "ISO-8859-1");
    }
    if (!converted) {
        converted.emplace();
        for (const char& byte : bytes) {
            converted->append(is_high(byte) ? replacement_character : std::string_view{&byte, 1});
        }
    }
    return std::move(*converted);
}

}  // namespace

CharacterSet::CharacterSet(std::span<const std::string> terms) {
    for (const std::string_view term : terms) {
        const auto* const found =
            std::ranges::find(code_elements, term.substr(term.find_last_of(" _") + 1), &CodeElement::term);
        if (found != code_elements.end() && !replaces_ascii(*found)) {
            initial_ = found;
            return;
        }
    }
}

std::string CharacterSet::to_utf8(std::string_view text) const {
    std::string result;
    const CodeElement* upper = initial_;
    const CodeElement* lower = nullptr;
    for (;;) {
        const std::size_t escape = text.find(escape_byte);
        result += convert_run(text.substr(0, escape), lower != nullptr ? lower : upper);
        if (escape == std::string_view::npos) {
            return result;
        }

        text.remove_prefix(escape + 1);
        const auto* const selected = std::ranges::find_if(code_elements, [text](const CodeElement& element) {
            return !element.escape.empty() && text.starts_with(element.escape);
        });
        if (selected != code_elements.end()) {
            (replaces_ascii(*selected) ? lower : upper) = selected;
            text.remove_prefix(selected->escape.size());
        } else if (text.starts_with("(B") || text.starts_with("(J")) {
            lower = nullptr;
            text.remove_prefix(2);
        }
    }
}

}  // namespace datacache::dicom
