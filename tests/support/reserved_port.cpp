#include "tests/support/reserved_port.hpp"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <system_error>

namespace datacache::testing {
namespace {

void require_call(bool succeeded, const char* what) {
    if (!succeeded) {
        throw std::system_error{errno, std::generic_category(), what};
    }
}

sockaddr_in loopback_address(std::uint16_t port) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(port);
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return address;
}

/// With SO_REUSEADDR on both, a server can bind a port that a socket which does not listen is holding.
int bound_socket(std::uint16_t port) {
    const int descriptor = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const int on = 1;
    const sockaddr_in address = loopback_address(port);
    require_call(descriptor >= 0 && ::setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
                     ::bind(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0,
                 "cannot bind a loopback port");
    return descriptor;
}

}  // namespace

ReservedPort::ReservedPort() : socket_{bound_socket(0)} {
    sockaddr_in address{};
    socklen_t length = sizeof address;
    require_call(::getsockname(socket_, reinterpret_cast<sockaddr*>(&address), &length) == 0, "no port");
    number_ = ntohs(address.sin_port);
}

ReservedPort::~ReservedPort() {
    ::close(socket_);
}

std::string ReservedPort::url(std::string_view path, std::string_view scheme) const {
    return std::string{scheme} + "://127.0.0.1:" + std::to_string(number_) + std::string{path};
}

int ReservedPort::listen() const {
    const int descriptor = bound_socket(number_);
    require_call(::listen(descriptor, 128) == 0, "cannot listen");
    return descriptor;
}

bool ReservedPort::accepts() const {
    const int descriptor = connect();
    return descriptor >= 0 && ::close(descriptor) == 0;
}

std::string ReservedPort::ask(const std::string& method, const std::string& path,
                              const std::string& body) const {
    const std::string request = method + " " + path +
                                " HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n" +
                                "Content-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body;
    const int descriptor = connect();
    require_call(descriptor >= 0 && ::send(descriptor, request.data(), request.size(), MSG_NOSIGNAL) > 0,
                 "cannot ask the server");
    std::string response;
    while (receive_more(descriptor, response)) {
    }
    ::close(descriptor);
    return response;
}

int ReservedPort::connect() const {
    const int descriptor = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const sockaddr_in address = loopback_address(number_);
    if (::connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        ::close(descriptor);
        return -1;
    }
    return descriptor;
}

bool receive_more(int socket, std::string& received) {
    std::array<char, 16 << 10> piece{};
    const ssize_t length = ::recv(socket, piece.data(), piece.size(), 0);
    received.append(piece.data(), length > 0 ? static_cast<std::size_t>(length) : 0);
    return length > 0;
}

}  // namespace datacache::testing
