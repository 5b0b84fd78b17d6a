#include "tools/src/command/text.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstdint>

#include <datacache/error.hpp>

namespace datacache::tools {
namespace {

struct CodePoint {
    std::uint32_t value = 0;
    std::size_t bytes = 0;  ///< 0 if the text does not begin with one.
};

CodePoint first_code_point(std::string_view text) noexcept {
    const auto lead = static_cast<std::uint8_t>(text.front());
    const auto length = static_cast<std::size_t>(std::countl_one(lead));
    if (length == 0) {
        return {lead, 1};
    }
    if (length == 1 || length > 4 || length > text.size()) {
        return {};
    }

    std::uint32_t value = lead & (0x7FU >> length);
    for (const char next : text.substr(1, length - 1)) {
        const auto byte = static_cast<std::uint8_t>(next);
        if (std::countl_one(byte) != 1) {
            return {};
        }
        value = value << 6U | (byte & 0x3FU);
    }
    constexpr std::array<std::uint32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
    const bool is_valid = value >= least[length] && value <= 0x10FFFF && (value < 0xD800 || value > 0xDFFF);
    return is_valid ? CodePoint{value, length} : CodePoint{};
}

bool is_printable(std::uint32_t c) noexcept {
    const bool is_control = c < 0x20 || (c >= 0x7F && c < 0xA0);
    const bool moves_text = (c >= 0x2028 && c <= 0x202E) || (c >= 0x2066 && c <= 0x2069);
    return !is_control && !moves_text && c != 0xFFFE && c != 0xFFFF;
}

}  // namespace

bool is_utf8(std::string_view bytes) noexcept {
    while (!bytes.empty()) {
        const std::size_t length = first_code_point(bytes).bytes;
        if (length == 0) {
            return false;
        }
        bytes.remove_prefix(length);
    }
    return true;
}

std::string printable(std::string_view bytes) {
    std::string text;
    while (!bytes.empty()) {
        const CodePoint next = first_code_point(bytes);
        if (next.bytes > 0 && is_printable(next.value)) {
            text += bytes.substr(0, next.bytes);
            bytes.remove_prefix(next.bytes);
        } else {
            text.append("\\x").append(to_hex(bytes.substr(0, 1)));
            bytes.remove_prefix(1);
        }
    }
    return text;
}

std::string to_hex(std::string_view bytes) {
    std::string hex(2 * bytes.size(), '0');
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        const auto byte = static_cast<std::uint8_t>(bytes[i]);
        std::to_chars(&hex[2 * i + (byte < 16 ? 1 : 0)], hex.data() + hex.size(), byte, 16);
    }
    return hex;
}

std::string from_hex(std::string_view hex) {
    std::string bytes;
    for (std::size_t i = 0; i < hex.size(); i += 2) {
        const char* const pair = &hex[i];
        std::uint8_t byte = 0;
        if (i + 1 == hex.size() || std::from_chars(pair, pair + 2, byte, 16).ptr != pair + 2) {
            throw Error{ErrorCode::invalid_argument,
                        "'" + std::string{hex} + "' is not pairs of hexadecimal digits"};
        }
        bytes += static_cast<char>(byte);
    }
    return bytes;
}

std::vector<std::string> split(const std::string& list, char separator) {
    std::vector<std::string> parts;
    for (std::size_t begin = 0; begin <= list.size();) {
        const std::size_t end = std::min(list.find(separator, begin), list.size());
        begin = std::min(list.find_first_not_of(' ', begin), end);
        parts.push_back(list.substr(begin, end - begin));
        begin = end + 1;
    }
    return parts;
}

std::string format_count(std::uint64_t count) {
    std::string text = std::to_string(count);
    for (std::size_t end = text.size(); end > 3; end -= 3) {
        text.insert(end - 3, 1, ',');
    }
    return text;
}

std::string format_count(std::uint64_t count, std::string_view noun) {
    return format_count(count).append(1, ' ').append(noun).append(count == 1 ? "" : "s");
}

std::string format_fixed(double value, int decimals) {
    std::array<char, 400> text{};
    return {
        text.data(),
        std::to_chars(text.data(), text.data() + text.size(), value, std::chars_format::fixed, decimals).ptr};
}

}  // namespace datacache::tools
