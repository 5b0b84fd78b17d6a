#include "tools/src/command/key_file.hpp"

#include <array>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <system_error>
#include <utility>

namespace datacache::tools {
namespace {

constexpr std::size_t max_key_file_bytes = 256;

std::string read_start(const std::string& path) {
    const auto close = [](std::FILE* open) { std::fclose(open); };
    std::string bytes(max_key_file_bytes, '\0');
    const std::unique_ptr<std::FILE, decltype(close)> file{std::fopen(path.c_str(), "rb")};
    const std::size_t length = file ? std::fread(bytes.data(), 1, bytes.size(), file.get()) : 0;
    if (!file || std::ferror(file.get()) != 0) {
        const std::error_code cause{errno, std::generic_category()};
        throw Error{ErrorCode::io_error, "cannot read " + path + ": " + cause.message()};
    }
    bytes.resize(length);
    return bytes;
}

/// Leaves out white space, and what an editor or a shell adds to make text UTF-8 or UTF-16.
bool parse_hex_key(std::string text, std::array<std::byte, Cipher::key_bytes>& key) {
    using namespace std::string_view_literals;
    std::erase_if(text,
                  [](char c) { return " \t\r\n\0\xef\xbb\xbf\xfe\xff"sv.find(c) != std::string_view::npos; });
    if (text.size() != 2 * key.size()) {
        return false;
    }
    for (std::size_t index = 0; index < key.size(); ++index) {
        const char* const digits = &text[2 * index];
        unsigned char value = 0;
        if (std::from_chars(digits, digits + 2, value, 16).ptr != digits + 2) {
            return false;
        }
        key[index] = std::byte{value};
    }
    return true;
}

std::shared_ptr<const Cipher> read_key_file(const std::string& path) {
    const std::string bytes = read_start(path);
    if (bytes.size() == Cipher::key_bytes) {
        return cipher_with(std::as_bytes(std::span{bytes}));
    }

    std::array<std::byte, Cipher::key_bytes> key{};
    if (bytes.size() == max_key_file_bytes || !parse_hex_key(bytes, key)) {
        throw Error{ErrorCode::invalid_argument,
                    path +
                        " is not a key: it must hold 32 bytes, or 64 hexadecimal digits, as from 'openssl "
                        "rand -hex 32'"};
    }
    return cipher_with(key);
}

}  // namespace

Argument key_file_option(std::string name, std::string help, std::shared_ptr<const Cipher>& key) {
    return {std::move(name), "FILE", std::move(help),
            [&key](const std::string& path) { key = read_key_file(path); }};
}

}  // namespace datacache::tools
