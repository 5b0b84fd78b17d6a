#include "tools/src/config/text_file.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>

#include <datacache/error.hpp>

namespace datacache::config {
namespace {

constexpr std::size_t max_file_bytes = 1 << 20;

struct Encoding {
    const char* name;
    std::string_view mark;
    std::size_t unit_bytes;
};

using namespace std::string_view_literals;

// UTF-32 comes first, since one of its marks begins with one of UTF-16's.
constexpr std::array encodings{Encoding{"UTF-32LE", "\xFF\xFE\0\0"sv, 4},
                               Encoding{"UTF-32BE", "\0\0\xFE\xFF"sv, 4},
                               Encoding{"UTF-16LE", "\xFF\xFE"sv, 2}, Encoding{"UTF-16BE", "\xFE\xFF"sv, 2},
                               Encoding{"UTF-8", "\xEF\xBB\xBF"sv, 1}};

std::string read_bytes(const std::filesystem::path& path) {
    const auto close = [](std::FILE* file) { static_cast<void>(std::fclose(file)); };
    std::string bytes(max_file_bytes + 1, '\0');
    const std::unique_ptr<std::FILE, decltype(close)> file{std::fopen(path.c_str(), "rbe"), close};
    bytes.resize(file ? std::fread(bytes.data(), 1, bytes.size(), file.get()) : 0);

    if (const int cause = errno; !file || std::ferror(file.get()) != 0) {
        throw Error{cause == EACCES ? ErrorCode::permission_denied : ErrorCode::io_error,
                    "cannot read " + path.string() + ": " + std::generic_category().message(cause)};
    }
    if (bytes.size() > max_file_bytes) {
        throw Error{ErrorCode::too_large,
                    path.string() + " is larger than 1 MiB, the limit for a configuration"};
    }
    return bytes;
}

Encoding encoding_of(std::string_view bytes) {
    for (const Encoding& encoding : encodings) {
        if (bytes.starts_with(encoding.mark)) {
            return encoding;
        }
    }

    // TOML starts with an ASCII character, which is half zero in UTF-16.
    if (bytes.size() >= 2 && (bytes[0] == '\0') != (bytes[1] == '\0')) {
        return {bytes[0] == '\0' ? "UTF-16BE" : "UTF-16LE", "", 2};
    }
    return {"UTF-8", "", 1};
}

std::string to_utf8(std::string bytes) {
    const Encoding encoding = encoding_of(bytes);
    iconv_t opened = ::iconv_open("UTF-8", encoding.name);
    if (reinterpret_cast<std::intptr_t>(opened) == -1) {
        throw Error{ErrorCode::unsupported, std::string{"this system cannot read "} + encoding.name};
    }
    const std::unique_ptr<void, int (*)(iconv_t)> converter{opened, &::iconv_close};

    std::string text(unreadable_character.size() * bytes.size(), '\0');
    char* in = bytes.data() + encoding.mark.size();
    char* out = text.data();
    std::size_t in_left = bytes.size() - encoding.mark.size();
    std::size_t out_left = text.size();
    while (::iconv(converter.get(), &in, &in_left, &out, &out_left) == static_cast<std::size_t>(-1)) {
        const std::size_t skipped = std::min(encoding.unit_bytes, in_left);
        in += skipped;
        in_left -= skipped;
        out = std::ranges::copy(unreadable_character, out).out;
        out_left -= unreadable_character.size();
    }
    text.resize(text.size() - out_left);
    return text;
}

}  // namespace

std::string read_text_file(const std::filesystem::path& path) {
    std::string text;
    char previous = '\0';
    for (const char character : to_utf8(read_bytes(path))) {
        if (character != '\n' || previous != '\r') {
            text += character == '\r' ? '\n' : character;
        }
        previous = character;
    }

    // Some editors end a file with Ctrl-Z, or pad it.
    text.erase(text.find_last_not_of("\x1A\0"sv) + 1);
    return text;
}

}  // namespace datacache::config
