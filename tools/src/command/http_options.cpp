#include <cstdlib>

#include <datacache/http_source.hpp>

#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

/// Nothing for a pipe or standard input, which can be read only once.
std::function<std::string()> token_reader(const std::string& path) {
    if (std::error_code ignored; path == "-" || !std::filesystem::is_regular_file(path, ignored)) {
        return {};
    }
    return [path] {
        try {
            return read_secret(path);
        } catch (const Error& error) {
            throw Error{ErrorCode::permission_denied,
                        std::string{"the server refused the token, and "} + error.what()};
        }
    };
}

}  // namespace

HttpOptions ServerArguments::http_options(std::string_view url) const {
    HttpOptions options{.ca_file = ca_file_, .proxy = proxy_};
    options.connect_timeout = timeout_.value_or(options.connect_timeout);
    options.stall_timeout = timeout_.value_or(options.stall_timeout);
    if (const std::size_t colon = proxy_user_and_password_.find(':'); colon != std::string::npos) {
        options.proxy_user = proxy_user_and_password_.substr(0, colon);
        options.proxy_password = proxy_user_and_password_.substr(colon + 1);
    }

    const char* const variable = std::getenv("DATACACHE_TOKEN");
    const std::string token = token_.empty() && variable != nullptr ? variable : token_;
    if (!url.empty() && !(token.empty() && cert_file_.empty() && cert_key_file_.empty())) {
        options.credentials.push_back({.server = std::string{url},
                                       .token = token,
                                       .get_token = token_reader(token_file_),
                                       .certificate_file = cert_file_,
                                       .key_file = cert_key_file_,
                                       .key_password = cert_password_});
    }
    return options;
}

}  // namespace datacache::tools
