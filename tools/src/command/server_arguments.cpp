#include "tools/src/command/server_arguments.hpp"

#include <strings.h>

#include <datacache/units.hpp>

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {

bool names_a_web_server(const std::string& word) noexcept {
    return ::strncasecmp(word.c_str(), "http://", 7) == 0 || ::strncasecmp(word.c_str(), "https://", 8) == 0;
}

Argument master_argument(const std::string& help, std::string& url) {
    return {"--master", "URL", help + "; @FILE reads the URL", [&url](const std::string& word) {
                if (word.empty()) {
                    throw Error{ErrorCode::invalid_argument, "the URL is empty"};
                }
                url = word.starts_with('@') ? read_secret(word.substr(1)) : word;
            }};
}

Argument port_argument(std::uint16_t& port) {
    return {
        "--port", "N", "The console's port on 127.0.0.1 (default: any free one)",
        [&port](const std::string& text) { port = static_cast<std::uint16_t>(parse_count(text, 0, 65535)); }};
}

Argument ServerArguments::token_file() {
    return {"--token-file", "FILE", "Holds the server's bearer token (default: $DATACACHE_TOKEN)",
            [this](const std::string& path) { token_ = read_secret(path); }};
}

Argument ServerArguments::ca_file() {
    return {"--ca-file", "FILE", "Certificates to trust in place of the system's",
            [this](const std::string& path) { ca_file_ = path; }};
}

Argument ServerArguments::timeout() {
    return {"--timeout", "TIME", "How long a silent server takes to count as offline (default: 30s)",
            [this](const std::string& text) {
                timeout_ = parse_duration(text);
                if (timeout_->count() == 0) {
                    throw Error{ErrorCode::invalid_argument, "it cannot be 0"};
                }
            }};
}

}  // namespace datacache::tools
