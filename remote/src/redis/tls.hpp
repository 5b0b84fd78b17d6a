#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "remote/src/redis/socket.hpp"

struct ssl_ctx_st;
struct ssl_st;

namespace datacache::redis {

/// The certificates that all of a client's connections share. Thread-safe.
class TlsContext {
public:
    /// Throws Error (invalid_argument) if a file cannot be used.
    explicit TlsContext(const TlsOptions& options);

private:
    friend class TlsSession;

    std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
    std::string server_name_;
};

/// TLS over a Socket, which it borrows, and whose rules it has.
///
/// OpenSSL works on buffers, never on the socket: it would raise SIGPIPE, and a thread that waited to receive
/// would keep another from sending.
class TlsSession {
public:
    /// Makes the handshake. Throws Error: remote_error for the server's certificate, and permission_denied,
    /// now or at first use, for ours.
    TlsSession(const TlsContext& context, Socket& socket);

    void send(std::span<const Bytes> parts);
    [[nodiscard]] std::size_t receive(std::span<char> out);

private:
    void expect_name(const std::string& name);

    /// Repeats an OpenSSL call that returns 1 for success, for as long as it needs more from the server.
    template <class Call>
    void drive(Call call);

    void encrypt_and_send(std::span<const Bytes> parts);
    void send_pending();
    [[noreturn]] void fail() const;

    Socket& socket_;
    std::vector<char> received_;  // Only the receiving thread uses it.
    std::atomic<bool> has_reply_ = false;

    std::mutex mutex_;  // Held while sending, so that records leave in order, but not while receiving.
    std::unique_ptr<ssl_st, void (*)(ssl_st*)> session_;
};

}  // namespace datacache::redis
