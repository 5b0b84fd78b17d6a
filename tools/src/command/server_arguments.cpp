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
            [this](const std::string& path) {
                token_ = read_secret(path);
                token_file_ = path;
            }};
}

Argument ServerArguments::ca_file() {
    return {"--ca-file", "FILE", "Certificates to trust in place of the system's",
            [this](const std::string& path) { ca_file_ = path; }};
}

Argument ServerArguments::cert_file() {
    return {"--cert-file", "FILE", "A client certificate: PEM, .p12 or .pfx",
            [this](const std::string& path) { cert_file_ = path; }};
}

Argument ServerArguments::cert_key_file() {
    return {"--cert-key-file", "FILE", "Its private key, if that is in a file of its own",
            [this](const std::string& path) { cert_key_file_ = path; }};
}

Argument ServerArguments::cert_password_file() {
    return {"--cert-password-file", "FILE", "Holds the password of that key",
            [this](const std::string& path) { cert_password_ = read_secret(path); }};
}

Argument ServerArguments::proxy() {
    return {"--proxy", "URL", "The proxy, or '' for none (default: $https_proxy and the like)",
            [this](const std::string& url) { proxy_ = url; }};
}

Argument ServerArguments::proxy_user_file() {
    return {"--proxy-user-file", "FILE", "Holds USER:PASSWORD for the proxy",
            [this](const std::string& path) {
                proxy_user_and_password_ = read_secret(path);
                if (proxy_user_and_password_.find(':') == std::string::npos) {
                    throw Error{ErrorCode::invalid_argument, path + " must hold USER:PASSWORD"};
                }
            }};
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
