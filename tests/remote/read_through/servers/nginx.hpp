#pragma once

#include <ctime>
#include <optional>
#include <string>
#include <vector>

#include "tests/remote/read_through/servers/loopback.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// A real nginx on loopback, which serves the files that the test gives it, and takes PUT and DELETE.
class Nginx {
public:
    enum class Scheme : std::uint8_t { http, https };

    /// `directives` go in its `server` block. With https it has a new, self-signed certificate.
    explicit Nginx(std::string_view directives = {}, Scheme scheme = Scheme::http);

    [[nodiscard]] std::string url(std::string_view path = {}) const;
    [[nodiscard]] std::filesystem::path certificate() const { return folder_.path() / "certificate.pem"; }

    /// The file that is served at this path, which begins with a slash.
    [[nodiscard]] std::filesystem::path file(std::string_view path) const;

    /// Each file is dated a second after the last, so that a new one has new validators.
    void publish(std::string_view path, std::string_view content);

    /// The requests since the last call, such as "GET /a 304", without HEADs. It must be running.
    [[nodiscard]] std::vector<std::string> take_requests();

    /// It starts again on the same port.
    void stop() { program_.reset(); }
    void start();

private:
    TempDirectory folder_;
    ReservedPort port_;
    ReservedPort marker_port_;
    Scheme scheme_;
    std::time_t date_ = 1'700'000'000;
    std::size_t taken_ = 0;
    std::optional<Program> program_;
};

}  // namespace datacache::testing
