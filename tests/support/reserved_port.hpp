#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace datacache::testing {

/// A loopback port that is this object's for as long as it lives, so that no other test is given it while a
/// server is stopped. Connections to it are refused until something listens there.
/// A failure throws std::system_error.
class ReservedPort {
public:
    ReservedPort();
    ~ReservedPort();

    ReservedPort(const ReservedPort&) = delete;
    ReservedPort& operator=(const ReservedPort&) = delete;

    [[nodiscard]] std::uint16_t number() const noexcept { return number_; }

    [[nodiscard]] std::string text() const { return std::to_string(number_); }

    /// Such as "http://127.0.0.1:40000/path".
    [[nodiscard]] std::string url(std::string_view path = {}, std::string_view scheme = "http") const;

    /// A new socket that listens on the port. The caller closes it.
    [[nodiscard]] int listen() const;

    [[nodiscard]] bool accepts() const;

    /// Sends one HTTP request to the port's server, and returns all of the response.
    [[nodiscard]] std::string ask(const std::string& method, const std::string& path,
                                  const std::string& body = {}) const;

private:
    /// A connected socket, or -1.
    [[nodiscard]] int connect() const;

    int socket_;
    std::uint16_t number_ = 0;
};

/// Appends what comes next. Returns false at the end.
bool receive_more(int socket, std::string& received);

}  // namespace datacache::testing
