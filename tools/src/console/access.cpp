#include "tools/src/console/access.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include <datacache/error.hpp>

namespace datacache::web {
namespace {

/// A random token uses the first 32.
constexpr std::string_view token_letters =
    "abcdefghijklmnopqrstuvwxyz0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-._~";

std::string random_token() {
    std::array<unsigned char, 32> noise{};
    if (::getentropy(noise.data(), noise.size()) != 0) {
        const std::string cause = std::generic_category().message(errno);
        throw Error{ErrorCode::io_error, "the console cannot make a random token: " + cause};
    }

    std::string token;
    for (const unsigned char byte : noise) {
        token += token_letters[byte % 32U];
    }
    return token;
}

/// Takes `prefix`, in any case, off the front of `text` if it is there.
bool skip_prefix(std::string_view& text, std::string_view prefix) noexcept {
    const auto same_letter = [](char a, char b) { return a == (b >= 'A' && b <= 'Z' ? b - 'A' + 'a' : b); };
    if (!std::ranges::equal(prefix, text.substr(0, prefix.size()), same_letter)) {
        return false;
    }
    text.remove_prefix(prefix.size());
    return true;
}

}  // namespace

std::string choose_token(std::string wanted) {
    if (wanted.empty()) {
        return random_token();
    }
    if (wanted.size() < 16 || wanted.size() > 256 ||
        wanted.find_first_not_of(token_letters) != std::string::npos) {
        throw Error{ErrorCode::invalid_argument,
                    "the console's token must be 16 to 256 letters, digits and \"-._~\""};
    }
    return wanted;
}

bool bears_token(std::string_view authorization, std::string_view token) noexcept {
    if (!skip_prefix(authorization, "bearer ") || authorization.size() != token.size()) {
        return false;
    }

    volatile int difference = 0;  // Volatile, so that no optimiser stops at the first wrong letter.
    for (std::size_t index = 0; index < token.size(); ++index) {
        difference = difference | (authorization[index] ^ token[index]);
    }
    return difference == 0;
}

bool has_loopback_host(const RequestHead& request) noexcept {
    std::string_view rest = request.host;
    if (!skip_prefix(rest, "127.0.0.1") && !skip_prefix(rest, "localhost") && !skip_prefix(rest, "[::1]")) {
        return false;
    }
    return rest.empty() ||
           (skip_prefix(rest, ":") && rest.find_first_not_of("0123456789") == std::string_view::npos);
}

bool has_own_origin(const RequestHead& request) {
    return !request.origin || *request.origin == "http://" + request.host;
}

}  // namespace datacache::web
