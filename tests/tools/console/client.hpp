#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include <datacache/console.hpp>

#include "platform/internal/descriptor.hpp"

// Speaks HTTP to a console byte for byte, so that a test chooses every header.

namespace datacache::testing {

using HeaderMap = std::map<std::string, std::string>;

struct HttpAnswer {
    int status = 0;
    HeaderMap headers{};
    std::string body{};

    [[nodiscard]] bool says(std::string_view part) const { return body.find(part) != std::string::npos; }

    /// The JSON at a pointer such as "/entries/0/item", in its shortest form, and a string without quotes.
    [[nodiscard]] std::string at(const std::string& pointer) const;
};

/// False if nothing listens there.
[[nodiscard]] platform::Descriptor connect_to_loopback(std::uint16_t port);

/// With the right Host and token, unless `headers` has others. An empty value leaves its header out.
HttpAnswer ask(const Console& console, const std::string& method, const std::string& path,
               HeaderMap headers = {}, const std::string& body = {});

inline HttpAnswer get(const Console& console, const std::string& path) {
    return ask(console, "GET", path);
}

inline HttpAnswer post(const Console& console, const std::string& path, const std::string& body = {}) {
    return ask(console, "POST", path, {}, body);
}

}  // namespace datacache::testing
