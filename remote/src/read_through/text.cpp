#include "remote/src/read_through/text.hpp"

namespace datacache::remote {

std::string lower_case(std::string_view text) {
    std::string lower{text};
    for (char& letter : lower) {
        if (letter >= 'A' && letter <= 'Z') {
            letter = static_cast<char>(letter - 'A' + 'a');
        }
    }
    return lower;
}

std::string_view trimmed(std::string_view text) noexcept {
    constexpr std::string_view blanks = " \t\r\n";
    const std::size_t first = text.find_first_not_of(blanks);
    return first == std::string_view::npos ? ""
                                           : text.substr(first, text.find_last_not_of(blanks) + 1 - first);
}

std::pair<std::string_view, std::string_view> cut(std::string_view text, char separator) noexcept {
    const std::size_t at = text.find(separator);
    return {text.substr(0, at), at == std::string_view::npos ? "" : text.substr(at + 1)};
}

std::vector<std::string_view> split(std::string_view text, char separator) {
    std::vector<std::string_view> pieces;
    while (!text.empty()) {
        const auto [piece, rest] = cut(text, separator);
        if (!piece.empty()) {
            pieces.push_back(piece);
        }
        text = rest;
    }
    return pieces;
}

std::string percent_encode(std::string_view text, std::string_view also) {
    constexpr std::string_view digits = "0123456789ABCDEF";
    std::string encoded;
    for (const char letter : text) {
        const auto code = static_cast<unsigned char>(letter);
        if (code <= ' ' || code >= 0x7F || also.find(letter) != std::string_view::npos) {
            encoded += {'%', digits[code >> 4U], digits[code & 15U]};
        } else {
            encoded += letter;
        }
    }
    return encoded;
}

std::optional<char> leading_escape(std::string_view text) noexcept {
    unsigned char code = 0;
    if (text.size() < 3 || text[0] != '%' ||
        std::from_chars(&text[1], &text[1] + 2, code, 16).ptr != &text[1] + 2) {
        return std::nullopt;
    }
    return static_cast<char>(code);
}

std::string percent_decode(std::string_view text) {
    std::string decoded;
    while (!text.empty()) {
        const std::optional<char> escaped = leading_escape(text);
        decoded += escaped.value_or(text.front());
        text.remove_prefix(escaped ? 3 : 1);
    }
    return decoded;
}

}  // namespace datacache::remote
