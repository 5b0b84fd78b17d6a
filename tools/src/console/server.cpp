#include "tools/src/console/server.hpp"

#include <httplib.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <future>
#include <mutex>
#include <system_error>
#include <utility>

#include <datacache/error.hpp>

#include "platform/internal/process.hpp"

namespace datacache::web {
namespace {

constexpr const char* loopback = "127.0.0.1";
constexpr std::size_t worker_count = 8;  // A browser opens six connections, and may leave them idle.
constexpr time_t idle_seconds = 3;
constexpr std::size_t max_body_bytes = 256 << 10;  // The longest id is 64 KiB in hexadecimal.

/// Its constructor makes the whole process ignore SIGPIPE, which is not ours to decide.
std::unique_ptr<httplib::Server> make_server_keeping_sigpipe() {
    static std::mutex mutex;
    const std::lock_guard lock{mutex};

    struct sigaction action{};
    ::sigaction(SIGPIPE, nullptr, &action);
    auto server = std::make_unique<httplib::Server>();
    ::sigaction(SIGPIPE, &action, nullptr);
    return server;
}

httplib::Headers protective_headers() {
    return {{"Content-Security-Policy",
             "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
             "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
             "require-trusted-types-for 'script'"},
            {"Cache-Control", "no-store"},
            {"Cross-Origin-Opener-Policy", "same-origin"},
            {"Cross-Origin-Resource-Policy", "same-origin"},
            {"Referrer-Policy", "same-origin"},
            {"X-Content-Type-Options", "nosniff"}};
}

RequestHead head_of(const httplib::Request& request) {
    RequestHead head{.method = request.method == "HEAD" ? "GET" : request.method,
                     .path = request.path,
                     .authorization = request.get_header_value("Authorization")};
    if (request.get_header_value_count("Host") == 1) {
        head.host = request.get_header_value("Host");
    }
    if (request.has_header("Origin")) {
        head.origin = request.get_header_value("Origin");
    }
    return head;
}

/// Compressing for loopback would only waste the host's time, and the library has no switch for it.
void ask_for_plain_reply(const httplib::Request& request) {
    auto& changeable = const_cast<httplib::Request&>(request);
    changeable.headers.erase("Accept-Encoding");
    changeable.ranges.clear();
}

bool has_body(const httplib::Request& request) {
    return request.method == "POST" &&
           (request.has_header("Content-Length") || request.has_header("Transfer-Encoding"));
}

/// The library limits only a stated length, and not a chunked or compressed body. Nothing on failure.
std::optional<std::string> read_body(const httplib::Request& request, httplib::Response& response,
                                     const httplib::ContentReader& read) {
    const_cast<httplib::Request&>(request).headers.erase("Content-Type");  // So that no form is parsed.

    // A client that is cut off may miss the refusal, so a moderate excess is read and dropped.
    std::string body;
    std::size_t total = 0;
    const bool is_whole = read([&](const char* data, std::size_t size) {
        total += size;
        body.append(data, total <= max_body_bytes ? size : 0);
        return total <= 16 * max_body_bytes;
    });
    if (total > max_body_bytes) {
        response.status = 413;
    }
    return is_whole && total <= max_body_bytes ? std::optional{std::move(body)} : std::nullopt;
}

void fill(httplib::Response& response, const Reply& reply) {
    response.status = reply.status;
    response.set_content(reply.body, reply.content_type);
    if (reply.status == 401) {
        response.set_header("WWW-Authenticate", "Bearer");
    }
    if (!reply.allow.empty()) {
        response.set_header("Allow", reply.allow);
    }
}

}  // namespace

Server::Server(std::uint16_t port, Handlers handlers)
    : handlers_{std::move(handlers)}, http_{make_server_keeping_sigpipe()} {
    http_->set_default_headers(protective_headers());
    http_->set_payload_max_length(max_body_bytes);
    http_->set_tcp_nodelay(true);

    // One request a connection: an open page holds no thread, and a refused body is never read as one.
    http_->set_keep_alive_max_count(1);
    http_->set_keep_alive_timeout(idle_seconds);

    route();
    bind(port);
    start();
}

Server::~Server() {
    http_->stop();
    thread_.join();
}

void Server::route() {
    using Outcome = httplib::Server::HandlerResponse;
    const httplib::Server::HandlerWithContentReader answer = [this](const httplib::Request& request,
                                                                    httplib::Response& response,
                                                                    const httplib::ContentReader& read) {
        if (const std::optional<std::string> body = read_body(request, response, read)) {
            fill(response, handlers_.answer(head_of(request), *body));
        }
    };
    const httplib::Server::Handler explain = [this](const httplib::Request&, httplib::Response& response) {
        if (response.body.empty()) {
            fill(response, handlers_.explain(response.status));
        }
    };

    http_->set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
        ask_for_plain_reply(request);
        if (const std::optional<Reply> refusal = handlers_.screen(head_of(request))) {
            fill(response, *refusal);
        } else if (has_body(request)) {
            return Outcome::Unhandled;  // It takes the route below.
        } else {
            fill(response, handlers_.answer(head_of(request), {}));
        }
        return Outcome::Handled;
    });
    http_->Post(".*", answer);
    http_->set_error_handler(explain);
}

void Server::bind(std::uint16_t port) {
    // The library's own choice, SO_REUSEPORT, would let a second server take half of the requests.
    http_->set_socket_options([this](int socket) {
        const int on = 1;
        ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
        socket_ = socket;
    });

    int bound = -1;
    if (port == 0) {
        bound = http_->bind_to_any_port(loopback);
    } else if (http_->bind_to_port(loopback, port)) {
        bound = port;
    }
    if (bound < 0) {
        const int cause = errno;
        throw Error{cause == EACCES ? ErrorCode::permission_denied : ErrorCode::io_error,
                    "the console cannot listen on 127.0.0.1:" + std::to_string(port) + ": " +
                        std::generic_category().message(cause)};
    }
    port_ = static_cast<std::uint16_t>(bound);
    ::listen(socket_, SOMAXCONN);  // The library's backlog of 5 is less than one page's connections.
}

/// `stop` does nothing to a server that is not running yet, so this waits until it asks for its workers.
void Server::start() {
    const auto running = std::make_shared<std::promise<void>>();
    const std::future<void> is_running = running->get_future();
    http_->new_task_queue = [running] {
        running->set_value();
        return new httplib::ThreadPool{worker_count};
    };

    try {
        // It has SIGPIPE blocked, with the other signals, and the workers inherit that.
        thread_ = platform::start_thread("dc-console", [this] { http_->listen_after_bind(); });
    } catch (...) {
        ::close(socket_);
        throw;
    }
    is_running.wait();
}

}  // namespace datacache::web
