#include "tools/src/console/text.hpp"

#include <algorithm>
#include <locale>
#include <stdexcept>

namespace datacache::web {
namespace {

/// The process's own locale is not ours to depend on.
const std::ctype<wchar_t>& unicode_letters() {
    static const std::locale locale = [] {
        try {
            return std::locale{"C.UTF-8"};
        } catch (const std::runtime_error&) {
            return std::locale::classic();
        }
    }();
    static const auto& letters = std::use_facet<std::ctype<wchar_t>>(locale);
    return letters;
}

bool is_digit(char letter) noexcept {
    return letter >= '0' && letter <= '9';
}

/// Takes the digits off the front, and returns them without their leading zeros.
std::string_view take_number(std::string_view& text) noexcept {
    const auto length = static_cast<std::size_t>(std::ranges::find_if_not(text, is_digit) - text.begin());
    const std::string_view digits = text.substr(0, length);
    text.remove_prefix(length);
    return digits.substr(std::min(digits.find_first_not_of('0'), length));
}

}  // namespace

std::wstring fold_case(std::string_view text) {
    constexpr unsigned other_bytes = 0xDC00;  // No letter has these values.
    std::wstring folded;
    folded.reserve(text.size());
    for (std::size_t index = 0; index < text.size(); ++index) {
        unsigned code = static_cast<unsigned char>(text[index]);
        const unsigned next = index + 1 < text.size() ? static_cast<unsigned char>(text[index + 1]) : 0U;
        if (code >= 0xC2 && code <= 0xDF && (next & 0xC0U) == 0x80) {
            code = (code & 0x1FU) << 6U | (next & 0x3FU);
            ++index;
        } else if (code >= 0x80) {
            code += other_bytes;
        }
        folded += unicode_letters().tolower(static_cast<wchar_t>(code));
    }
    return folded;
}

std::vector<std::string_view> words_of(std::string_view text) {
    constexpr std::string_view spaces = " \t\r\n";
    std::vector<std::string_view> words;
    for (std::size_t start = text.find_first_not_of(spaces); start != std::string_view::npos;) {
        const std::size_t end = text.find_first_of(spaces, start);
        words.push_back(text.substr(start, end - start));
        start = text.find_first_not_of(spaces, end);
    }
    return words;
}

std::strong_ordering compare_naturally(std::string_view a, std::string_view b) noexcept {
    std::string_view left = a;
    std::string_view right = b;
    while (!left.empty() && !right.empty()) {
        if (is_digit(left.front()) && is_digit(right.front())) {
            const std::string_view first = take_number(left);
            const std::string_view second = take_number(right);
            if (first != second) {
                return first.size() != second.size() ? first.size() <=> second.size() : first <=> second;
            }
        } else if (left.front() != right.front()) {
            return left <=> right;
        } else {
            left.remove_prefix(1);
            right.remove_prefix(1);
        }
    }
    return left.empty() && right.empty() ? a <=> b : left <=> right;
}

}  // namespace datacache::web
