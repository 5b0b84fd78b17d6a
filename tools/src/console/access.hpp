#pragma once

#include <string>
#include <string_view>

#include "tools/src/console/message.hpp"

// Who is let in.

namespace datacache::web {

/// `wanted`, or 160 random bits if that is empty. Throws Error (invalid_argument) for one that is too short,
/// or would not pass unchanged through a URL and a header.
[[nodiscard]] std::string choose_token(std::string wanted);

/// Whether "Bearer TOKEN" has this token. The time taken does not tell how much of it was right.
[[nodiscard]] bool bears_token(std::string_view authorization, std::string_view token) noexcept;

/// Whether Host names this machine's loopback, rather than a site whose name has been pointed at it.
/// Any port will do, so that a tunnel works.
[[nodiscard]] bool has_loopback_host(const RequestHead& request) noexcept;

/// False if a browser says that some other page made the request.
[[nodiscard]] bool has_own_origin(const RequestHead& request);

}  // namespace datacache::web
