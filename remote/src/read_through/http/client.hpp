#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include <datacache/http_source.hpp>

#include "remote/src/read_through/http/bearer_token.hpp"
#include "remote/src/read_through/http/message.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {

class Connection;

/// What the last response to a GET means for a fetch. Throws its failure.
[[nodiscard]] Answer answer_of(const HttpResponse& response, const FetchRequest& request, Download& download);

/// Sends requests over reused connections, with each server's credentials, and follows redirects and
/// Retry-After. Thread-safe.
class HttpClient {
public:
    /// `home` is the source's own URL, if it has one. Throws Error (invalid_argument) for bad options.
    HttpClient(HttpOptions options, std::optional<Url> home);
    ~HttpClient();

    HttpClient(const HttpClient&) = delete;
    HttpClient& operator=(const HttpClient&) = delete;

    /// Returns the last response, whatever its status. Throws Error (permission_denied) if a redirect leads
    /// to a web page, where the cached item or an Accept header shows that none is wanted.
    /// Throws GatewayFailure for a 502, 503 or 504.
    [[nodiscard]] HttpResponse send(const HttpRequest& request, const BodyReceiver& receiver = {});

    /// Source::fetch, for a URL. `inspect` sees the body before the download does, and may throw.
    [[nodiscard]] Answer fetch(const Url& url, const FetchRequest& request, Download& download,
                               const Headers& headers = {},
                               const std::function<void(std::span<const std::byte>)>& inspect = {});

    /// Source::probe, for a URL.
    void probe(const Url& url, const std::stop_token& stop);

private:
    [[nodiscard]] HttpRequest addressed(const HttpRequest& request, const Url& to, Route route) const;
    [[nodiscard]] HttpResponse send_with_token(HttpRequest request, const BodyReceiver& receiver);
    [[nodiscard]] HttpResponse send_patiently(const HttpRequest& request, const BodyReceiver& receiver);
    [[nodiscard]] HttpResponse exchange(const HttpRequest& request, const BodyReceiver& receiver);

    /// How long to wait before the request is sent again. Nothing if this response is final.
    [[nodiscard]] std::optional<std::chrono::milliseconds> retry_delay(const HttpRequest& request,
                                                                       const HttpResponse& response,
                                                                       unsigned retries);

    /// Keeps every request from a busy server for this long, if given. Returns when they may go on.
    Instant hold(const std::string& server, std::optional<std::chrono::milliseconds> delay);

    HttpOptions options_;  // Each of its credentials has a normal `server`.
    const std::optional<Url> home_;
    std::map<std::string, BearerToken> tokens_;  // By server. Only the constructor adds to it.

    std::mutex mutex_;
    std::vector<std::unique_ptr<Connection>> idle_;
    std::map<std::string, Instant> busy_until_;

    /// The servers whose last response was a gateway's failure that trying again did not mend.
    std::set<std::string> failing_;
};

}  // namespace datacache::remote
