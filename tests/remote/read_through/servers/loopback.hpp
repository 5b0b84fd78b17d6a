#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/reserved_port.hpp"

// What the test servers share. A failure throws std::runtime_error.

namespace datacache::testing {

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

[[nodiscard]] std::string read_whole_file(const std::filesystem::path& path);
void write_whole_file(const std::filesystem::path& path, std::string_view content);

}  // namespace datacache::testing
