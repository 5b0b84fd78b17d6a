#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// What a run of the datacache program did.
struct Run {
    int status = -1;
    std::string out;
    std::string errors;

    /// The JSON at a pointer, such as "/passes/0/disk", as text; empty if there is none.
    /// Throws unless standard output is exactly one JSON object.
    [[nodiscard]] std::string json(const std::string& pointer) const;

    /// Throws unless that is a number.
    [[nodiscard]] double number(const std::string& pointer) const;

    [[nodiscard]] bool printed(std::string_view words) const { return out.find(words) != std::string::npos; }
    [[nodiscard]] bool complained(std::string_view words) const {
        return errors.find(words) != std::string::npos;
    }
};

/// A fixture that runs the real program, in a home directory of its own.
struct Command {
    Command();

    [[nodiscard]] Run run(std::vector<std::string> arguments) const;

    /// With standard error on a pseudo-terminal.
    [[nodiscard]] Run run_on_terminal(std::vector<std::string> arguments) const;

    /// In bash, with the program on the PATH.
    [[nodiscard]] Run run_script(const std::string& script) const;

    TempDirectory temp;
    std::filesystem::path home = temp.path();
    std::filesystem::path cache = home / "cache";
    std::filesystem::path user_config = home / ".config" / "datacache" / "datacache.toml";
    std::vector<std::string> variables;  ///< Each is NAME=VALUE.
};

/// The program, running beside the test. Dropping this kills it.
class BackgroundRun {
public:
    BackgroundRun(const Command& command, std::vector<std::string> arguments);
    ~BackgroundRun();

    BackgroundRun(const BackgroundRun&) = delete;
    BackgroundRun& operator=(const BackgroundRun&) = delete;

    /// Waits for a line of standard error that has these words, and returns what follows them in it.
    std::string await_message(const std::string& words) const;

    /// Sends the signal, and waits for the end.
    [[nodiscard]] Run stop(int signal);

private:
    TempDirectory output_;
    pid_t process_;  // 0 once it has ended.
};

}  // namespace datacache::testing
