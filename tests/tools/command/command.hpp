#pragma once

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

/// A fixture that runs the real program, with a home directory of its own.
struct Command {
    [[nodiscard]] Run run(std::vector<std::string> arguments) const;

    /// With standard error on a pseudo-terminal.
    [[nodiscard]] Run run_on_terminal(std::vector<std::string> arguments) const;

    TempDirectory temp;
    std::filesystem::path home = temp.path();
    std::filesystem::path cache = home / "cache";
};

}  // namespace datacache::testing
