#pragma once

#include <cstdint>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

// What the test servers share. A failure throws std::runtime_error.

namespace datacache::testing {

/// A loopback port that is this object's for as long as it lives, so that no other test is given it while a
/// server is stopped. Connections to it are refused until something listens there.
class ReservedPort {
public:
    ReservedPort();
    ~ReservedPort();

    ReservedPort(const ReservedPort&) = delete;
    ReservedPort& operator=(const ReservedPort&) = delete;

    [[nodiscard]] std::uint16_t number() const noexcept { return number_; }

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

/// A program that runs in a folder, with its output in "output.log" there. It dies with the test.
class Program {
public:
    /// Looks for it on the PATH and in /usr/sbin. `environment` is all that it is given.
    Program(const std::filesystem::path& folder, std::vector<std::string> command,
            std::vector<std::string> environment = {});
    ~Program();

    Program(const Program&) = delete;
    Program& operator=(const Program&) = delete;

    /// Waits until it listens. Throws, with its output, if it ends first.
    void await_listening(const ReservedPort& port);

    /// Waits for its end. Throws, with its output, if it fails.
    void await_success();

private:
    [[nodiscard]] std::runtime_error failure() const;

    std::filesystem::path log_;
    int pid_ = 0;  // 0 once it has been reaped.
};

/// Appends what comes next. Returns false at the end.
bool receive_more(int socket, std::string& received);

[[nodiscard]] std::string read_whole_file(const std::filesystem::path& path);
void write_whole_file(const std::filesystem::path& path, std::string_view content);

}  // namespace datacache::testing
