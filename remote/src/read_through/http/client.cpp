#include "remote/src/read_through/http/client.hpp"

#include "remote/src/read_through/http/connection.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_idle_connections = 64;
constexpr std::chrono::milliseconds first_retry_delay{250};

/// The message does not quote the header, which may be a secret.
void require_valid(const Headers& headers) {
    for (const auto& [name, value] : headers) {
        const bool has_control =
            std::ranges::any_of(value, [](unsigned char code) { return code < ' ' && code != '\t'; });
        if (name.empty() || percent_encode(name, "\"(),/:;<=>?@[\\]{}") != name || has_control) {
            throw Error{
                ErrorCode::invalid_argument,
                "a header needs a plain name, and neither it nor a token may hold a control character"};
        }
    }
}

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

}  // namespace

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

        // A token that was read from a file has its line's end.
        if (const std::string_view token = trimmed(credentials.token); !token.empty()) {
            credentials.headers.emplace_back("Authorization", "Bearer " + std::string{token});
        }
        require_valid(credentials.headers);
    }
}

HttpClient::~HttpClient() = default;

HttpResponse HttpClient::send(const HttpRequest& request, const BodyReceiver& receiver) {
    require_valid(request.headers);
    Url url = request.url;
    for (unsigned followed = 0;; ++followed) {
        HttpResponse response = send_patiently(addressed(request, url), receiver);
        if (!redirects(response, request.method)) {
            return response;
        }
        if (followed == options_.max_redirects) {
            throw Error{ErrorCode::remote_error, request.url.name() + ": more than " +
                                                     std::to_string(options_.max_redirects) + " redirects"};
        }
        url = redirect_target(url, response);
    }
}

Answer HttpClient::fetch(const Url& url, const FetchRequest& request, Download& download,
                         const Headers& headers,
                         const std::function<void(std::span<const std::byte>)>& inspect) {
    const auto begin = [&](const HttpResponse& head) { download.begin(head.describe(), head.body_size()); };
    const auto write = [&](std::span<const std::byte> bytes) {
        if (inspect) {
            inspect(bytes);
        }
        download.write(bytes);
    };
    const HttpResponse response = send(
        {.url = url, .headers = headers, .cached = request.cached, .stop = request.stop}, {begin, write});

    // "Accepted" has a body, but it is not the item.
    if (response.is_success() && response.status != 202) {
        return Answer::sent;
    }
    if (response.is_absent()) {
        return Answer::absent;
    }
    if (response.status == 304 && request.cached && request.cached->origin == response.origin) {
        download.renew(response.describe(*request.cached));
        return Answer::not_modified;
    }
    throw response.failure();
}

/// Asks for the root, since the item that failed may be the only one that does. Any answer will do.
void HttpClient::probe(const Url& url, const std::stop_token& stop) {
    static_cast<void>(exchange({.url = Url::parse(url.server), .method = "HEAD", .stop = stop}, {}));
}

HttpRequest HttpClient::addressed(const HttpRequest& request, const Url& to) const {
    HttpRequest hop = request;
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
        }
    }
    if (request.cached && request.cached->origin == to.name()) {
        add(conditions_for(*request.cached));
    }
    return hop;
}

HttpResponse HttpClient::send_patiently(const HttpRequest& request, const BodyReceiver& receiver) {
    std::optional<std::chrono::milliseconds> delay;
    std::chrono::milliseconds back_off = first_retry_delay;
    for (unsigned retries = 0;; ++retries) {
        if (const Instant end = hold(request.url.server, delay); end > after({})) {
            pause_until(end, request.stop);
        }

        HttpResponse response = exchange(request, receiver);
        if ((response.status != 429 && response.status != 503) || retries == options_.max_retries) {
            return response;
        }
        back_off = std::min(back_off, options_.max_retry_after);
        delay = response.retry_after().value_or(back_off);
        if (*delay > options_.max_retry_after) {
            return response;
        }
        back_off *= 2;
    }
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
