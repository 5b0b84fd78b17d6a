#include "remote/src/read_through/http/failure.hpp"

#include <algorithm>
#include <system_error>

namespace datacache::remote {
namespace {

bool mentions(std::string_view text, std::initializer_list<std::string_view> phrases) {
    return std::ranges::any_of(
        phrases, [text](std::string_view phrase) { return text.find(phrase) != std::string_view::npos; });
}

Error proxy_refusal(const HttpRequest& request, long status) {
    const std::string message = request.url.name() + ": the proxy answered HTTP " + std::to_string(status);
    if (status == 401 || status == 407) {
        return {ErrorCode::permission_denied, message + " (it needs a valid user and password)"};
    }
    if (status == 403) {
        return {ErrorCode::permission_denied, message + " (it forbids this server)"};
    }
    return {status >= 500 ? ErrorCode::offline : ErrorCode::remote_error, message};
}

Error certificate_refusal(const HttpRequest& request) {
    return {ErrorCode::permission_denied,
            request.url.name() + (request.certificate == nullptr
                                      ? ": the server demands a client certificate"
                                      : ": the server refused the client certificate " +
                                            request.certificate->certificate_file.string())};
}

/// In TLS 1.3 the refusal comes after the handshake, so sending the request may fail before the alert is
/// read.
bool is_certificate_refused(const FailedTransfer& transfer) {
    if (mentions(transfer.detail, {"alert certificate required"})) {
        return true;
    }
    return transfer.was_asked_for_certificate && transfer.code != CURLE_PEER_FAILED_VERIFICATION &&
           (mentions(transfer.detail, {" alert "}) ||
            (transfer.code == CURLE_SEND_ERROR && transfer.uploaded_bytes == 0));
}

}  // namespace

Error error_of(const HttpRequest& request, const FailedTransfer& transfer) {
    const CURLcode code = transfer.code;
    const std::string detail = " (" + std::string{transfer.detail} + ")";
    if (transfer.tunnel_status >= 300) {
        return proxy_refusal(request, transfer.tunnel_status);
    }
    if (code == CURLE_SSL_CERTPROBLEM && request.certificate != nullptr) {
        return {ErrorCode::invalid_argument, "cannot use the client certificate " +
                                                 request.certificate->certificate_file.string() +
                                                 ": check the file, its key and the key's password" + detail};
    }
    if (is_certificate_refused(transfer)) {
        return certificate_refusal(request);
    }

    // libcurl's other details can quote a proxy's URL, with its password.
    std::string message = request.url.name() + ": " + curl_easy_strerror(code);
    if (code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CONNECT_ERROR ||
        code == CURLE_SSL_CACERT_BADFILE) {
        message += detail;
    } else if (code == CURLE_COULDNT_CONNECT && transfer.system_error != 0) {
        message += " (" + std::generic_category().message(static_cast<int>(transfer.system_error)) + ")";
    }

    // OpenSSL's words for a connection that closed during the handshake.
    const bool hung_up = mentions(message, {"SSL_ERROR_SYSCALL", "unexpected eof", "reset by peer"});
    return {hung_up ? ErrorCode::offline : error_code_of(code), message};
}

void require_admitted(const HttpRequest& request, const HttpResponse& response, std::string_view excerpt) {
    if (response.status == 407) {
        throw proxy_refusal(request, response.status);
    }

    // nginx completes the handshake, and refuses with a page of its own.
    if (response.status == 400 &&
        mentions(excerpt, {"No required SSL certificate", "The SSL certificate error"})) {
        throw certificate_refusal(request);
    }
}

ErrorCode error_code_of(CURLcode code) noexcept {
    switch (code) {
        case CURLE_COULDNT_RESOLVE_HOST:
        case CURLE_COULDNT_RESOLVE_PROXY:
        case CURLE_COULDNT_CONNECT:
        case CURLE_OPERATION_TIMEDOUT:
        case CURLE_GOT_NOTHING:
        case CURLE_PARTIAL_FILE:
        case CURLE_SEND_ERROR:
        case CURLE_SEND_FAIL_REWIND:
        case CURLE_RECV_ERROR:
        case CURLE_HTTP2:
        case CURLE_HTTP2_STREAM:
            return ErrorCode::offline;
        case CURLE_OUT_OF_MEMORY:
            return ErrorCode::out_of_memory;
        default:
            return ErrorCode::remote_error;
    }
}

}  // namespace datacache::remote
