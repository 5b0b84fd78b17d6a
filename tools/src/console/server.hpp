#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>

#include "tools/src/console/message.hpp"

namespace httplib {
class Server;
}

namespace datacache::web {

/// An HTTP server on 127.0.0.1, fit to live in someone else's process. All use of cpp-httplib is here.
class Server {
public:
    /// Each is called on several threads at once.
    struct Handlers {
        /// Sees every request before its body is read, and refuses it by returning a reply.
        std::function<std::optional<Reply>(const RequestHead&)> screen;

        std::function<Reply(const RequestHead&, const std::string& body)> answer;

        /// For a request that is too large, or is not HTTP.
        std::function<Reply(int status)> explain;
    };

    /// Port 0 is any free one. Throws Error (io_error, permission_denied).
    Server(std::uint16_t port, Handlers handlers);

    /// Waits for the requests that are under way.
    ~Server();

    Server(const Server&) = delete;
    Server& operator=(const Server&) = delete;

    [[nodiscard]] std::uint16_t port() const noexcept { return port_; }

private:
    void route();
    void bind(std::uint16_t port);
    void start();

    Handlers handlers_;
    std::unique_ptr<httplib::Server> http_;
    int socket_ = -1;  // Once it is started, `http_` closes this.
    std::uint16_t port_ = 0;
    std::thread thread_;
};

}  // namespace datacache::web
