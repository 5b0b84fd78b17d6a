#include "memcache/src/disk/format/names.hpp"

#include <algorithm>
#include <charconv>
#include <span>

#include "memcache/src/checksum.hpp"

namespace datacache::disk {
namespace {

constexpr std::string_view hex_digits = "0123456789abcdef";
constexpr std::string_view record_suffix = ".dcr";
constexpr std::string_view segment_suffix = ".log";
constexpr std::string_view catalog_suffix = ".dcx";
constexpr std::string_view partial_suffix = ".dcpart";
constexpr std::string_view temporary_suffix = "@temp";
constexpr char encoded_prefix = '=';
constexpr std::size_t word_digits = 16;
constexpr std::size_t digest_digits = 2 * word_digits;
constexpr std::size_t session_digits = 8;
constexpr std::size_t count_digits = 12;
constexpr std::size_t max_plain_bytes = 128;
constexpr std::size_t max_host_bytes = 64;

std::uint64_t hash_text(std::string_view text, std::uint64_t seed) noexcept {
    return detail::checksum(std::as_bytes(std::span{text}), seed);
}

void append_hex(std::string& text, std::uint64_t value, std::size_t digits) {
    while (digits-- > 0) {
        text += hex_digits[static_cast<std::size_t>(value >> (4 * digits) & 0xfU)];
    }
}

/// 128 bits, of which the first 64 are `hash_group`.
void append_digest(std::string& text, std::string_view of) {
    append_hex(text, hash_text(of, 0), word_digits);
    append_hex(text, hash_text(of, 1), word_digits);
}

bool is_hex(std::string_view text, std::size_t digits) noexcept {
    return text.size() == digits && text.find_first_not_of(hex_digits) == std::string_view::npos;
}

std::uint64_t parse_hex(std::string_view digits) noexcept {
    std::uint64_t value = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), value, 16);
    return value;
}

bool is_plain_character(char c) noexcept {
    return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || c == '.' || c == '-' || c == '_';
}

/// FAT drops a final dot, and a first one hides the folder.
bool is_plain_name(std::string_view name) noexcept {
    return !name.empty() && name.size() <= max_plain_bytes && name.front() != '.' && name.back() != '.' &&
           std::ranges::all_of(name, is_plain_character);
}

}  // namespace

std::uint64_t hash_group(std::string_view group) noexcept {
    return hash_text(group, 0);
}

std::string group_folder_name(std::string_view group) {
    if (is_plain_name(group) && !is_device_name(group)) {
        return std::string{group};
    }
    std::string name{encoded_prefix};
    append_digest(name, group);
    return name;
}

std::optional<std::uint64_t> parse_group_folder_name(std::string_view name) noexcept {
    if (is_plain_name(name)) {
        return hash_group(name);
    }
    if (name.starts_with(encoded_prefix) && is_hex(name.substr(1), digest_digits)) {
        return parse_hex(name.substr(1, word_digits));
    }
    return std::nullopt;
}

bool is_device_name(std::string_view name) noexcept {
    const std::string_view stem = name.substr(0, name.find('.'));
    const bool is_port = stem.size() == 4 && (stem.starts_with("com") || stem.starts_with("lpt")) &&
                         stem.back() >= '0' && stem.back() <= '9';
    return is_port || stem == "con" || stem == "prn" || stem == "aux" || stem == "nul";
}

std::string pair_name(const NumberPair& numbers) {
    std::string name;
    append_hex(name, numbers.first, word_digits);
    append_hex(name, numbers.second, word_digits);
    return name;
}

std::optional<NumberPair> parse_pair_name(std::string_view name) noexcept {
    if (!is_hex(name, digest_digits)) {
        return std::nullopt;
    }
    return NumberPair{parse_hex(name.substr(0, word_digits)), parse_hex(name.substr(word_digits))};
}

std::string record_file_name(std::string_view item) {
    std::string name;
    name.reserve(digest_digits + record_suffix.size());
    append_digest(name, item);
    name += record_suffix;
    return name;
}

std::string record_file_name(const NumberPair& digest) {
    return pair_name(digest).append(record_suffix);
}

std::optional<NumberPair> parse_record_file_name(std::string_view name) noexcept {
    return name.ends_with(record_suffix) ? parse_pair_name(name.substr(0, name.size() - record_suffix.size()))
                                         : std::nullopt;
}

std::string segment_file_name(std::uint64_t number) {
    std::string name;
    append_hex(name, number, count_digits);
    name += segment_suffix;
    return name;
}

std::optional<std::uint64_t> parse_segment_file_name(std::string_view name) noexcept {
    const bool is_segment = name.ends_with(segment_suffix) &&
                            is_hex(name.substr(0, name.size() - segment_suffix.size()), count_digits);
    const std::uint64_t number = is_segment ? parse_hex(name.substr(0, count_digits)) : 0;
    return number != 0 ? std::optional{number} : std::nullopt;
}

std::string catalog_file_name(const CatalogName& name) {
    std::string text;
    for (const std::uint64_t number : {name.first, name.last, name.entries}) {
        append_hex(text, number, count_digits);
    }
    text += catalog_suffix;
    return text;
}

std::optional<CatalogName> parse_catalog_file_name(std::string_view name) noexcept {
    if (!name.ends_with(catalog_suffix) ||
        !is_hex(name.substr(0, name.size() - catalog_suffix.size()), 3 * count_digits)) {
        return std::nullopt;
    }

    const auto field = [&](std::size_t n) { return parse_hex(name.substr(n * count_digits, count_digits)); };
    const CatalogName parsed{field(0), field(1), field(2)};
    return parsed.first != 0 && parsed.first <= parsed.last ? std::optional{parsed} : std::nullopt;
}

std::string partial_file_name(std::uint32_t session, std::uint64_t number) {
    std::string name;
    append_hex(name, session, session_digits);
    append_hex(name, number, word_digits);
    name += partial_suffix;
    return name;
}

std::optional<std::uint32_t> parse_partial_file_name(std::string_view name) noexcept {
    if (!name.ends_with(partial_suffix) ||
        !is_hex(name.substr(0, name.size() - partial_suffix.size()), session_digits + word_digits)) {
        return std::nullopt;
    }
    return static_cast<std::uint32_t>(parse_hex(name.substr(0, session_digits)));
}

std::string temporary_folder_name(std::string_view host, std::int64_t wall_ms) {
    std::string safe_host{host.substr(0, max_host_bytes)};
    std::ranges::replace_if(
        safe_host, [](char c) { return !is_plain_character(c) && (c < 'A' || c > 'Z'); }, '_');
    return ('@' + safe_host + '@' + std::to_string(wall_ms)).append(temporary_suffix);
}

bool is_temporary_folder_name(std::string_view name) noexcept {
    return name.starts_with('@') && name.ends_with(temporary_suffix) && std::ranges::count(name, '@') == 3;
}

std::string parent_path(std::string_view path) {
    const std::size_t slash = path.rfind('/');
    return std::string{path.substr(0, slash == std::string_view::npos ? 0 : slash)};
}

}  // namespace datacache::disk
