#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/src/command/subcommand.hpp"

// The arguments that name a server, or say how to reach it. They need no component.

namespace datacache {
struct HttpOptions;
}

namespace datacache::tools {

/// Whether the word begins with "http://" or "https://", in either case.
[[nodiscard]] bool names_a_web_server(const std::string& word) noexcept;

/// --master URL, or --master @FILE, which keeps a password out of the process list.
[[nodiscard]] Argument master_argument(const std::string& help, std::string& url);

/// --port, for the console.
[[nodiscard]] Argument port_argument(std::uint16_t& port);

/// How to reach an HTTP server.
class ServerArguments {
public:
    [[nodiscard]] Argument token_file();
    [[nodiscard]] Argument ca_file();
    [[nodiscard]] Argument cert_file();
    [[nodiscard]] Argument cert_key_file();
    [[nodiscard]] Argument cert_password_file();
    [[nodiscard]] Argument proxy();
    [[nodiscard]] Argument proxy_user_file();
    [[nodiscard]] Argument timeout();

    /// The token, from its file or else DATACACHE_TOKEN, and the client certificate go to the server of
    /// `url`; to none if it is empty. Only a build with datacache::remote has this.
    [[nodiscard]] HttpOptions http_options(std::string_view url) const;

private:
    std::string token_;
    std::string token_file_;
    std::string ca_file_;
    std::string cert_file_;
    std::string cert_key_file_;
    std::string cert_password_;
    std::optional<std::string> proxy_;
    std::string proxy_user_and_password_;
    std::optional<std::chrono::milliseconds> timeout_;
};

}  // namespace datacache::tools
