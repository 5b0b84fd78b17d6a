#pragma once

#include <optional>
#include <string>

#include "tests/remote/read_through/servers/loopback.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// A real forward proxy on loopback.
class Tinyproxy {
public:
    /// `directives` go in its configuration, such as "BasicAuth user password".
    explicit Tinyproxy(const std::string& directives = {});

    [[nodiscard]] std::string url() const { return port_.url(); }

private:
    TempDirectory folder_;
    ReservedPort port_;
    std::optional<Program> program_;
};

}  // namespace datacache::testing
