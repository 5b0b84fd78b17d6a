#include <cstdlib>

#include <datacache/http_source.hpp>

#include "tools/src/command/server_arguments.hpp"

namespace datacache::tools {

HttpOptions ServerArguments::http_options(std::string_view url) const {
    HttpOptions options{.ca_file = ca_file_};
    options.connect_timeout = timeout_.value_or(options.connect_timeout);
    options.stall_timeout = timeout_.value_or(options.stall_timeout);

    const char* const variable = std::getenv("DATACACHE_TOKEN");
    const std::string token = token_.empty() && variable != nullptr ? variable : token_;
    if (!token.empty() && !url.empty()) {
        options.credentials.push_back({.server = std::string{url}, .token = token});
    }
    return options;
}

}  // namespace datacache::tools
