#include "tests/remote/redis/relay.hpp"

#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <optional>
#include <stdexcept>
#include <utility>
#include <vector>

namespace datacache::testing {
namespace {

/// `attach` is bind or connect.
platform::Descriptor unix_socket(const std::string& path, int (*attach)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    platform::Descriptor socket{::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    if (attach(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        throw std::runtime_error{"the relay cannot use " + path};
    }
    return socket;
}

/// What has arrived; nothing once the peer has closed.
std::optional<std::string> take_arrived(const platform::Descriptor& socket) {
    std::string bytes(4096, '\0');
    const ssize_t count = ::recv(socket.get(), bytes.data(), bytes.size(), MSG_DONTWAIT);
    if (count == 0 || (count < 0 && errno != EAGAIN)) {
        return std::nullopt;
    }
    return bytes.substr(0, static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
}

void deliver(const platform::Descriptor& socket, const std::string& bytes) {
    if (!bytes.empty()) {
        ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    }
}

}  // namespace

Relay::Relay(std::filesystem::path server_socket)
    : server_socket_{std::move(server_socket)}, listener_{unix_socket(directory_.path() / "relay", ::bind)} {
    ::listen(listener_.get(), 16);
    thread_ = std::thread{[this] { run(); }};
}

Relay::~Relay() {
    stopped_ = true;
    thread_.join();
}

void Relay::hold_reply_with(const std::string& text) {
    const std::lock_guard lock{mutex_};
    awaited_text_ = text;
}

bool Relay::is_holding() {
    const std::lock_guard lock{mutex_};
    return std::ranges::any_of(pairs_, [](const Pair& pair) { return !pair.held.empty(); });
}

void Relay::release() {
    const std::lock_guard lock{mutex_};
    for (Pair& pair : pairs_) {
        deliver(pair.client, std::exchange(pair.held, ""));
    }
}

void Relay::lose_held_reply() {
    const std::lock_guard lock{mutex_};
    for (Pair& pair : pairs_) {
        if (!std::exchange(pair.held, "").empty()) {
            ::shutdown(pair.client.get(), SHUT_RDWR);
        }
    }
}

void Relay::cut_silently(const std::string& name) {
    const std::lock_guard lock{mutex_};
    for (Pair& pair : pairs_) {
        if (pair.greeting.find(name) != std::string::npos) {
            ::shutdown(pair.server.get(), SHUT_RDWR);
            pair.is_cut = true;
        }
    }
}

void Relay::run() {
    // Only this thread adds or removes a pair.
    while (!stopped_) {
        std::vector<pollfd> sockets{{listener_.get(), POLLIN, 0}};
        for (const Pair& pair : pairs_) {
            sockets.push_back({pair.client.get(), POLLIN, 0});
            sockets.push_back({pair.is_cut ? -1 : pair.server.get(), POLLIN, 0});
        }
        ::poll(sockets.data(), sockets.size(), 20);

        const std::lock_guard lock{mutex_};
        if (sockets.front().revents != 0) {
            accept();
        }
        pairs_.remove_if([this](Pair& pair) { return !forward_request(pair) || !forward_reply(pair); });
    }
}

void Relay::accept() {
    Pair& pair = pairs_.emplace_back();
    pair.client = platform::Descriptor{::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)};
    pair.server = unix_socket(server_socket_, ::connect);
}

bool Relay::forward_request(Pair& pair) {
    const std::optional<std::string> bytes = take_arrived(pair.client);
    if (bytes) {
        pair.greeting += pair.greeting.size() < 256 ? *bytes : "";
        deliver(pair.server, *bytes);
    }
    return bytes.has_value();
}

bool Relay::forward_reply(Pair& pair) {
    const std::optional<std::string> bytes = pair.is_cut ? "" : take_arrived(pair.server);
    if (!bytes) {
        return false;
    }
    const bool is_awaited = !awaited_text_.empty() && bytes->find(awaited_text_) != std::string::npos;
    if (is_awaited) {
        awaited_text_.clear();
    }
    if (is_awaited || !pair.held.empty()) {
        pair.held += *bytes;
    } else {
        deliver(pair.client, *bytes);
    }
    return true;
}

}  // namespace datacache::testing
