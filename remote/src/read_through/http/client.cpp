#include "remote/src/read_through/http/client.hpp"

#include "remote/src/read_through/digest.hpp"
#include "remote/src/read_through/gateway_failure.hpp"
#include "remote/src/read_through/http/connection.hpp"
#include "remote/src/read_through/http/freshness.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_idle_connections = 64;
constexpr std::chrono::milliseconds first_retry_delay{250};
constexpr unsigned max_tokens_tried = 4;
constexpr std::size_t max_failing_servers = 1024;

/// A stale copy now is better than a long wait for a gateway.
constexpr std::chrono::seconds max_delay_when_cached{1};

/// Following any other redirect would turn a write into a read.
bool redirects(const HttpResponse& response, std::string_view method) {
    const int status = response.status;
    return !response.header("location").empty() &&
           (status == 307 || status == 308 || (method == "GET" && status >= 301 && status <= 303));
}

Url redirect_target(const Url& from, const HttpResponse& response) {
    try {
        return from.resolve(response.header("location"));
    } catch (const Error& error) {
        throw Error{ErrorCode::remote_error, response.origin + ": its redirect is refused: " + error.what()};
    }
}

bool is_from(const std::optional<Description>& cached, std::string_view origin, const Route& route) {
    return cached && cached->origin == origin && cached->origin_variant == route.variant;
}

BodyReceiver refusing_login_pages(const HttpRequest& request, BodyReceiver receiver) {
    const bool wants_no_page = (request.cached && !is_web_page(request.cached->content_type)) ||
                               std::ranges::count(request.headers, "Accept", &Headers::value_type::first) > 0;
    if (wants_no_page) {
        receiver.begin = [&request, begin = std::move(receiver.begin)](const HttpResponse& head) {
            const bool is_folder = head.origin == request.url.name() + '/';
            if (head.route.is_redirected && !is_folder && is_web_page(head.header("content-type"))) {
                throw Error{ErrorCode::permission_denied, request.url.name() + ": redirected to " +
                                                              head.origin +
                                                              ", which seems to be a login page"};
            }
            if (begin) {
                begin(head);
            }
        };
    }
    return receiver;
}

}  // namespace

Answer answer_of(const HttpResponse& response, const FetchRequest& request, Download& download) {
    // "Accepted" has a body, but it is not the item.
    if (response.is_success() && response.status != 202) {
        return Answer::sent;
    }
    if (response.is_absent()) {
        return Answer::absent;
    }
    if (response.status == 304 && is_from(request.cached, response.origin, response.route)) {
        download.renew(response.describe(*request.cached));
        return Answer::not_modified;
    }
    throw response.failure();
}

HttpClient::HttpClient(HttpOptions options, std::optional<Url> home)
    : options_{std::move(options)}, home_{std::move(home)} {
    if (std::min({options_.connect_timeout, options_.stall_timeout, options_.request_timeout}).count() <= 0) {
        throw Error{ErrorCode::invalid_argument, "a time-out must be positive"};
    }
    require_valid({{"User-Agent", options_.user_agent}});

    for (Credentials& credentials : options_.credentials) {
        if (credentials.server.empty() && !home_) {
            throw Error{ErrorCode::invalid_argument,
                        "these credentials must name the server that they are for"};
        }
        credentials.server =
            credentials.server.empty() ? home_->server : Url::parse(credentials.server).server;
        credentials.query = percent_encode(credentials.query, "#");

        if (!credentials.token.empty() || credentials.get_token) {
            tokens_.try_emplace(credentials.server, credentials.token, credentials.get_token);
        }
        if (credentials.certificate_file.empty() && !credentials.key_file.empty()) {
            throw Error{ErrorCode::invalid_argument, "a client's key needs its certificate"};
        }
        require_valid(credentials.headers);
    }
}

HttpClient::~HttpClient() = default;

HttpResponse HttpClient::send(const HttpRequest& request, const BodyReceiver& receiver) {
    require_valid(request.headers);
    const BodyReceiver guarded = refusing_login_pages(request, receiver);
    Url url = request.url;
    Route route;
    for (unsigned followed = 0;; ++followed) {
        HttpResponse response = send_with_token(addressed(request, url, route), guarded);
        if (!redirects(response, request.method)) {
            return response;
        }
        if (followed == options_.max_redirects) {
            throw Error{ErrorCode::remote_error, request.url.name() + ": more than " +
                                                     std::to_string(options_.max_redirects) + " redirects"};
        }
        url = redirect_target(url, response);
        route = route_after(response);
    }
}

Answer HttpClient::fetch(const Url& url, const FetchRequest& request, Download& download,
                         const Headers& headers,
                         const std::function<void(std::span<const std::byte>)>& inspect) {
    // A server may label a .gz file as gzip-encoded, so a checksum may be of either form.
    bool keeps_gzip = url.path.ends_with("gz");
    bool has_other_form = false;
    const auto keeps_compressed = [&](ContentCoding compression) {
        has_other_form = !request.checksum.empty() && compression == ContentCoding::gzip;
        return has_other_form ? keeps_gzip : !request.checksum.empty();
    };
    const auto begin = [&](const HttpResponse& head) {
        if (head.status == 204 && request.cached_size_bytes > 0) {
            throw Error{
                ErrorCode::remote_error,
                head.origin + ": the server answered HTTP 204 (no content) for an item that had some"};
        }
        download.begin(head.describe(), head.body_size());
    };
    const auto write = [&](std::span<const std::byte> bytes) {
        if (inspect) {
            inspect(bytes);
        }
        download.write(bytes);
    };
    const auto attempt = [&] {
        const HttpResponse response =
            send({.url = url, .headers = headers, .cached = request.cached, .stop = request.stop},
                 {begin, write, keeps_compressed});
        return answer_of(response, request, download);
    };

    try {
        const Answer answer = attempt();
        if (answer == Answer::sent && has_other_form) {
            download.verify();
        }
        return answer;
    } catch (const Error& error) {
        if (!has_other_form || (error.code() != ErrorCode::damaged && error.code() != ErrorCode::too_large)) {
            throw;
        }
    }
    keeps_gzip = !keeps_gzip;
    return attempt();
}

/// Asks for the root, since the item that failed may be the only one that does. Any answer but a gateway's
/// failure will do.
void HttpClient::probe(const Url& url, const std::stop_token& stop) {
    const HttpResponse response =
        exchange({.url = Url::parse(url.server), .method = "HEAD", .stop = stop}, {});
    if (response.is_gateway_failure()) {
        throw GatewayFailure{response.failure().what()};
    }
}

HttpRequest HttpClient::addressed(const HttpRequest& request, const Url& to, Route route) const {
    // The query may be a signature, so only its digest is kept.
    route.variant = to.query == request.url.query ? "" : sha256_of(to.query).substr(0, 16);

    HttpRequest hop = request;
    hop.route = std::move(route);
    hop.url = to;
    hop.url.inherit_secrets(request.url);
    if (home_) {
        hop.url.inherit_secrets(*home_);
    }

    const auto add = [&hop](const Headers& more) {
        hop.headers.insert(hop.headers.end(), more.begin(), more.end());
    };
    for (const Credentials& credentials : options_.credentials) {
        if (credentials.server == to.server) {
            add(credentials.headers);
            add_to_query(hop.url.secret_query, credentials.query);
            hop.certificate = credentials.certificate_file.empty() ? hop.certificate : &credentials;
        }
    }
    if (is_from(request.cached, to.name(), hop.route)) {
        add(conditions_for(*request.cached));
    }
    return hop;
}

HttpResponse HttpClient::send_with_token(HttpRequest request, const BodyReceiver& receiver) {
    const auto found = tokens_.find(request.url.server);
    if (found == tokens_.end()) {
        return send_patiently(request, receiver);
    }

    // A request asks for one new token at most, but also tries those that other threads have got meanwhile.
    const std::size_t other_headers = request.headers.size();
    BearerToken::Value token = found->second.current(request.stop);
    bool has_asked = false;
    for (unsigned tried = 1;; ++tried) {
        request.headers.resize(other_headers);
        if (!token.text.empty()) {
            request.headers.emplace_back("Authorization", "Bearer " + token.text);
        }
        HttpResponse response = send_patiently(request, receiver);
        if (response.status != 401 || tried == max_tokens_tried) {
            return response;
        }

        BearerToken::Value next = found->second.replacement_for(token, !has_asked, request.stop);
        if (next.text == token.text) {
            return response;
        }
        has_asked = has_asked || next.is_own;
        token = std::move(next);
    }
}

HttpResponse HttpClient::send_patiently(const HttpRequest& request, const BodyReceiver& receiver) {
    const std::string& server = request.url.server;
    for (unsigned retries = 0;; ++retries) {
        if (const Instant end = hold(server, std::nullopt); end > after({})) {
            pause_until(end, request.stop);
        }

        HttpResponse response = exchange(request, receiver);
        const std::optional<std::chrono::milliseconds> delay = retry_delay(request, response, retries);
        if (delay && (response.status == 429 || response.status == 503)) {
            hold(server, delay);
        } else if (delay) {
            pause_until(after(*delay), request.stop);
        } else if (const std::lock_guard lock{mutex_}; response.is_gateway_failure()) {
            if (retries > 0 && failing_.size() < max_failing_servers) {
                failing_.insert(server);
            }
            throw GatewayFailure{response.failure().what()};
        } else {
            failing_.erase(server);
            return response;
        }
    }
}

std::optional<std::chrono::milliseconds> HttpClient::retry_delay(const HttpRequest& request,
                                                                 const HttpResponse& response,
                                                                 unsigned retries) {
    // After a 502 or 504 a write may have been made.
    const bool may_pass = response.status == 429 || response.status == 503 ||
                          (response.is_gateway_failure() && request.method == "GET");
    if (!may_pass || !request.may_retry || retries == options_.max_retries) {
        return std::nullopt;
    }

    const std::chrono::milliseconds back_off = first_retry_delay * (1 << std::min(retries, 20U));
    const std::chrono::milliseconds delay =
        response.retry_after().value_or(std::min(back_off, options_.max_retry_after));
    if (response.is_gateway_failure()) {
        const std::lock_guard lock{mutex_};
        const bool is_lasting = !response.retry_after() && failing_.contains(request.url.server);
        if (is_lasting || (request.cached && (retries > 0 || delay > max_delay_when_cached))) {
            return std::nullopt;
        }
    }
    return delay <= options_.max_retry_after ? std::optional{delay} : std::nullopt;
}

HttpResponse HttpClient::exchange(const HttpRequest& request, const BodyReceiver& receiver) {
    std::unique_ptr<Connection> connection;
    if (const std::lock_guard lock{mutex_}; !idle_.empty()) {
        connection = std::move(idle_.back());
        idle_.pop_back();
    }
    if (!connection) {
        connection = std::make_unique<Connection>();
    }

    HttpResponse response = connection->exchange(request, options_, receiver);
    if (const std::lock_guard lock{mutex_}; idle_.size() < max_idle_connections) {
        idle_.push_back(std::move(connection));
    }
    return response;
}

Instant HttpClient::hold(const std::string& server, std::optional<std::chrono::milliseconds> delay) {
    const std::lock_guard lock{mutex_};
    std::erase_if(busy_until_, [now = after({})](const auto& entry) { return entry.second <= now; });
    if (delay) {
        busy_until_[server] = std::max(busy_until_[server], after(*delay));
    }
    const auto found = busy_until_.find(server);
    return found == busy_until_.end() ? Instant{} : found->second;
}

}  // namespace datacache::remote
