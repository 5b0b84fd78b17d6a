#pragma once

#include <curl/curl.h>

#include "remote/src/read_through/http/message.hpp"

// Tells an outage from a refusal, and names the cause.

namespace datacache::remote {

/// What libcurl knows of a transfer that failed.
struct FailedTransfer {
    CURLcode code = CURLE_OK;
    std::string_view detail{};
    long system_error = 0;
    long tunnel_status = 0;  ///< A proxy's answer to CONNECT.
    curl_off_t uploaded_bytes = 0;
    bool was_asked_for_certificate = false;
};

[[nodiscard]] Error error_of(const HttpRequest& request, const FailedTransfer& transfer);

/// Throws Error (permission_denied) if the response refuses the proxy's password or the client's certificate,
/// and so says nothing of what was asked for. `excerpt` is the start of its body.
void require_admitted(const HttpRequest& request, const HttpResponse& response, std::string_view excerpt);

/// Offline if the name does not resolve, or the connection is refused, broken or timed out.
[[nodiscard]] ErrorCode error_code_of(CURLcode code) noexcept;

}  // namespace datacache::remote
