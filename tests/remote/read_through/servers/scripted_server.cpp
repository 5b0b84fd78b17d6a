#include "tests/remote/read_through/servers/scripted_server.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <sstream>
#include <utility>

namespace datacache::testing {
namespace {

std::optional<ScriptedRequest> receive_request(int socket) {
    std::string received;
    while (received.find("\r\n\r\n") == std::string::npos) {
        if (!receive_more(socket, received)) {
            return std::nullopt;
        }
    }

    ScriptedRequest request;
    const std::size_t end = received.find("\r\n\r\n");
    std::istringstream head{received.substr(0, end + 2)};
    std::string line;
    std::getline(head >> request.method >> request.target, line);
    for (std::string name;
         std::getline(head >> std::ws, name, ':') && std::getline(head >> std::ws, line, '\r');) {
        std::ranges::transform(name, name.begin(), [](unsigned char letter) { return std::tolower(letter); });
        request.headers[name] = line;
    }

    request.body = received.substr(end + 4);
    while (request.body.size() < std::stoul("0" + request.header("content-length"))) {
        if (!receive_more(socket, request.body)) {
            return std::nullopt;
        }
    }
    return request;
}

}  // namespace

std::string ScriptedRequest::header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
}

ScriptedReply http_reply(int status, std::string_view body, std::string_view headers) {
    std::string bytes = "HTTP/1.1 " + std::to_string(status) + " Scripted\r\n";
    bytes += "Content-Length: " + std::to_string(body.size()) + "\r\n";
    return {bytes.append(headers).append("\r\n").append(body)};
}

ScriptedServer::ScriptedServer(Script script) : script_{std::move(script)} {
    start();
}

void ScriptedServer::set_script(Script script) {
    const std::lock_guard lock{mutex_};
    script_ = std::move(script);
}

void ScriptedServer::always(ScriptedReply reply) {
    set_script([same = std::move(reply)](const ScriptedRequest&) { return same; });
}

std::vector<ScriptedRequest> ScriptedServer::requests() const {
    const std::lock_guard lock{mutex_};
    return requests_;
}

std::size_t ScriptedServer::connections() const {
    const std::lock_guard lock{mutex_};
    return connections_;
}

void ScriptedServer::stop() {
    if (listener_ < 0) {
        return;
    }
    ::shutdown(listener_, SHUT_RDWR);
    acceptor_.join();
    ::close(std::exchange(listener_, -1));

    for (auto& [socket, thread] : std::exchange(served_, {})) {
        ::shutdown(socket, SHUT_RDWR);
        thread.join();
        ::close(socket);
    }
}

void ScriptedServer::start() {
    listener_ = port_.listen();
    acceptor_ = std::thread{[this, listener = listener_] { accept_all(listener); }};
}

void ScriptedServer::accept_all(int listener) {
    for (int socket = 0; (socket = ::accept4(listener, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
        const std::lock_guard lock{mutex_};
        ++connections_;
        served_.emplace_back(socket, std::thread{[this, socket] { serve(socket); }});
    }
}

void ScriptedServer::serve(int socket) {
    while (const std::optional<ScriptedRequest> request = receive_request(socket)) {
        Script script = [](const ScriptedRequest&) { return http_reply(200); };
        if (request->method != "HEAD") {
            const std::lock_guard lock{mutex_};
            requests_.push_back(*request);
            script = script_;
        }

        const ScriptedReply reply = script(*request);
        if (::send(socket, reply.bytes.data(), reply.bytes.size(), MSG_NOSIGNAL) < 0 ||
            reply.then == ScriptedReply::Then::close) {
            break;
        }
        if (reply.then == ScriptedReply::Then::fall_silent) {
            return;
        }
    }
    ::shutdown(socket, SHUT_RDWR);
}

}  // namespace datacache::testing
