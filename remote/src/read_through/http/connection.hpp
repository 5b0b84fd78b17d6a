#pragma once

#include <curl/curl.h>

#include <memory>

#include <datacache/http_source.hpp>

#include "remote/src/read_through/http/failure.hpp"
#include "remote/src/read_through/http/message.hpp"

namespace datacache::remote {

/// libcurl's handles, which keep their sockets open from one request to the next. For one thread at a time.
class Connection {
public:
    Connection();

    /// Sends the request as it is, with no redirect or retry. Throws Error if there is no whole response, and
    /// what the receiver throws.
    [[nodiscard]] HttpResponse exchange(const HttpRequest& request, const HttpOptions& options,
                                        const BodyReceiver& receiver);

private:
    std::unique_ptr<CURLM, CURLMcode (*)(CURLM*)> multi_;
    std::unique_ptr<CURL, void (*)(CURL*)> easy_;
};

}  // namespace datacache::remote
