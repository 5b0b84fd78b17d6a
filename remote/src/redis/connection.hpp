#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/error.hpp>

#include "remote/src/redis/reply_parser.hpp"
#include "remote/src/redis/socket.hpp"
#include "remote/src/redis/tls.hpp"

namespace datacache::redis {

using Command = std::vector<std::string_view>;

/// The server answered with an error, and the connection is still good. The code is `offline` if the server
/// may soon answer otherwise.
class Refusal : public Error {
public:
    Refusal(const Address& server, const std::string& reply);

    /// The reply's first word, such as "MOVED".
    [[nodiscard]] std::string_view kind() const noexcept;
    [[nodiscard]] std::string_view reply() const noexcept;

private:
    std::size_t reply_bytes_;
};

/// A connection to one server, for one thread at a time.
///
/// hiredis connects and parses replies. The socket is ours, because hiredis writes without MSG_NOSIGNAL, and
/// would hold two more copies of a value on its way in or out.
///
/// Every failure but a Refusal leaves the connection `broken`, and throws Error (offline, as a rule).
class Connection {
public:
    /// `tls` is null for none.
    Connection(Address address, const Credentials& credentials, const TlsContext* tls, Milliseconds timeout);

    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;

    [[nodiscard]] const Address& address() const noexcept { return socket_.address(); }
    [[nodiscard]] bool broken() const noexcept { return broken_; }

    /// Ends any wait on the connection, and all later use. Any thread may call it.
    void shut_down() noexcept { socket_.shut_down(); }

    Reply call(const Command& command);

    // Pipelines. Commands go out when a reply is first awaited.

    void queue(const Command& command);

    /// Sends a command with one long argument, given in parts, between `before` and `after`.
    void queue(const Command& before, std::span<const Bytes> parts, const Command& after);

    /// Throws a Refusal if the reply is an error.
    Reply receive();
    Reply receive_unchecked();

    /// Starts on a reply that is a string: returns its length, or nothing if it is nil. `read` then takes its
    /// bytes. Those left unread are skipped.
    std::optional<std::uint64_t> receive_length();
    void read(std::span<std::byte> out);

    /// Skips every reply still owed.
    void settle();

    /// Whether each command is preceded by ASKING, for a slot that is moving to this server.
    void set_asking(bool asking) noexcept { asking_ = asking; }

    // A subscribed connection is for two threads: one that posts, and one that waits, with no time-out.

    void become_subscriber() noexcept { socket_.wait_without_limit(); }
    void post(const Command& command);
    Reply next_message();
    [[nodiscard]] bool has_unread_bytes() const noexcept { return !unread_.empty(); }

private:
    void authenticate(const Credentials& credentials);
    void begin_command(std::size_t argument_count);
    void begin_reply();
    void skip_rest_of_string();

    void send(std::span<const Bytes> parts);
    void flush(std::span<const Bytes> parts = {});
    std::size_t receive_some(std::span<char> out);
    std::string_view buffered();

    [[noreturn]] void fail(const std::string& why);

    Socket socket_;
    std::optional<TlsSession> tls_;
    ReplyParser parser_;
    std::string unsent_;
    std::vector<char> buffer_;
    std::string_view unread_;  // A part of the buffer.
    std::size_t replies_owed_ = 0;
    std::uint64_t string_bytes_left_ = 0;  // With the line end that follows.
    bool asking_ = false;
    bool broken_ = false;
    bool has_received_ = false;
};

}  // namespace datacache::redis
