#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include <datacache/export.hpp>

namespace datacache {

class DataCache;
class MasterLocal;

namespace web {
class Site;
}

struct ConsoleOptions {
    /// On 127.0.0.1. 0: any free port.
    std::uint16_t port = 0;

    /// A fixed token, for a scraper that outlives the process: 16 to 256 letters, digits and "-._~".
    /// Empty: a random one.
    std::string token{};

    /// The URL of a Redis master, whose named settings are then shown and can be changed.
    std::string master{};

    /// In place of `master`: its hits and the settings in force are shown too. It must outlive the console.
    MasterLocal* shared = nullptr;

    /// Where options came from, by name, such as {"memory_limit", "--memory"}. Shown beside their values.
    std::map<std::string, std::string> origins{};
};

/// A web page that shows what a cache is doing, and /metrics for Prometheus. Link datacache::console;
/// docs/console.md is the manual.
///
///     Console console{cache};
///     std::cout << console.url() << '\n';
///
/// It serves from its own threads until it is dropped, prints nothing, and leaves the process's signal
/// handling as it was. It must not outlive its cache, which may be closed first, and does not survive fork().
class DATACACHE_API Console {
public:
    /// Is listening when it returns. A master that is away is no error. Throws Error: io_error (the port is
    /// taken), permission_denied, invalid_argument, unsupported (a master, in a build without Redis).
    explicit Console(DataCache& cache, ConsoleOptions options = {});

    /// Waits for the requests that are under way.
    ~Console();

    Console(const Console&) = delete;
    Console& operator=(const Console&) = delete;

    /// What to open in a browser: "http://127.0.0.1:PORT/#token=TOKEN". Whoever has it sees the images.
    [[nodiscard]] std::string url() const;

    [[nodiscard]] std::uint16_t port() const noexcept;

    /// For a script or a scraper, which sends it as "Authorization: Bearer TOKEN".
    [[nodiscard]] const std::string& token() const noexcept;

private:
    std::unique_ptr<web::Site> site_;
};

}  // namespace datacache
