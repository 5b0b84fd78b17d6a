#pragma once

#include <cstddef>
#include <span>
#include <string>

#include <datacache/error.hpp>

#include "platform/internal/descriptor.hpp"
#include "remote/src/redis/settings.hpp"
#include "remote/src/redis/url.hpp"

namespace datacache::redis {

using Bytes = std::span<const std::byte>;

/// The server made no progress for the whole of `timeout`, so trying again at once is of little use.
class Timeout : public Error {
public:
    explicit Timeout(const std::string& message) : Error{ErrorCode::offline, message} {}
};

/// A connected, blocking socket. One thread may send while another receives.
/// A failure throws Error (offline), which may be a Timeout.
class Socket {
public:
    Socket(Address address, Milliseconds timeout);

    [[nodiscard]] const Address& address() const noexcept { return address_; }

    void send(std::span<const Bytes> parts);

    /// At least one byte.
    [[nodiscard]] std::size_t receive(std::span<char> out);

    /// From now on, `receive` has no time-out.
    void wait_without_limit() noexcept;

    /// Ends any wait, and all later use. Any thread may call it.
    void shut_down() noexcept;

    [[noreturn]] void fail(const std::string& why) const;

private:
    void await_room() const;
    [[noreturn]] void fail(int error) const;

    const Address address_;
    const Milliseconds timeout_;
    platform::Descriptor descriptor_;
};

}  // namespace datacache::redis
