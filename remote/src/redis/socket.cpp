#include "remote/src/redis/socket.hpp"

#include <fcntl.h>
#include <hiredis.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>
#include <memory>
#include <system_error>
#include <utility>
#include <vector>

namespace datacache::redis {
namespace {

timeval to_timeval(Milliseconds time) {
    return {static_cast<time_t>(time.count() / 1000), static_cast<suseconds_t>(time.count() % 1000 * 1000)};
}

void set_receive_timeout(int socket, Milliseconds timeout) {
    const timeval time = to_timeval(timeout);
    ::setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &time, sizeof time);
}

platform::Descriptor connect_to(const Address& address, Milliseconds timeout) {
    const auto deadline = std::chrono::steady_clock::now() + timeout;
    std::unique_ptr<redisContext, void (*)(redisContext*)> context{
        address.port == 0 ? redisConnectUnixWithTimeout(address.host.c_str(), to_timeval(timeout))
                          : redisConnectWithTimeout(address.host.c_str(), address.port, to_timeval(timeout)),
        redisFree};
    if (!context || context->err != 0) {
        const std::string message = "cannot connect to Redis at " + to_string(address) + ": " +
                                    (context ? context->errstr : "out of memory");
        if (std::chrono::steady_clock::now() >= deadline) {
            throw Timeout{message};
        }
        throw Error{ErrorCode::offline, message};
    }

    platform::Descriptor socket{redisFreeKeepFd(context.release())};
    ::fcntl(socket.get(), F_SETFD, FD_CLOEXEC);
    set_receive_timeout(socket.get(), timeout);
    return socket;
}

}  // namespace

Socket::Socket(Address address, Milliseconds timeout)
    : address_{std::move(address)}, timeout_{timeout}, descriptor_{connect_to(address_, timeout)} {}

void Socket::send(std::span<const Bytes> parts) {
    std::vector<iovec> vectors(parts.size());
    std::span<iovec> left{vectors};
    std::ranges::transform(parts, left.begin(), [](Bytes part) {
        return iovec{const_cast<std::byte*>(part.data()), part.size()};
    });

    while (!left.empty()) {
        msghdr message{};
        message.msg_iov = left.data();
        message.msg_iovlen = left.size();
        const ssize_t result = platform::uninterrupted(
            [&] { return ::sendmsg(descriptor_.get(), &message, MSG_NOSIGNAL | MSG_DONTWAIT); });
        if (result < 0 && errno == EAGAIN) {
            await_room();
            continue;
        }
        if (result < 0) {
            fail(errno);
        }

        auto sent = static_cast<std::size_t>(result);
        for (; !left.empty() && sent >= left.front().iov_len; left = left.subspan(1)) {
            sent -= left.front().iov_len;
        }
        if (!left.empty()) {
            left.front() = {static_cast<char*>(left.front().iov_base) + sent, left.front().iov_len - sent};
        }
    }
}

/// A blocking send would not do: it waits out its time-out, succeeds in part, and then waits all over again.
void Socket::await_room() const {
    pollfd watched{.fd = descriptor_.get(), .events = POLLOUT, .revents = 0};
    if (platform::uninterrupted([&] { return ::poll(&watched, 1, static_cast<int>(timeout_.count())); }) ==
        0) {
        fail(EAGAIN);
    }
}

std::size_t Socket::receive(std::span<char> out) {
    const ssize_t count =
        platform::uninterrupted([&] { return ::recv(descriptor_.get(), out.data(), out.size(), 0); });
    if (count < 0) {
        fail(errno);
    }
    if (count == 0) {
        fail("it was closed");
    }
    return static_cast<std::size_t>(count);
}

void Socket::wait_without_limit() noexcept {
    set_receive_timeout(descriptor_.get(), Milliseconds::zero());
}

void Socket::shut_down() noexcept {
    ::shutdown(descriptor_.get(), SHUT_RDWR);
}

void Socket::fail(const std::string& why) const {
    throw Error{ErrorCode::offline, "lost the connection to Redis at " + to_string(address_) + ": " + why};
}

void Socket::fail(int error) const {
    if (error == EAGAIN) {
        throw Timeout{"lost the connection to Redis at " + to_string(address_) + ": timed out"};
    }
    fail(std::generic_category().message(error));
}

}  // namespace datacache::redis
