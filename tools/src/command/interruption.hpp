#pragma once

#include <stop_token>
#include <thread>

namespace datacache::tools {

/// Turns SIGINT and SIGTERM into a request to stop, so that the cache is closed cleanly. They stay blocked
/// for the rest of the process. Make it while there is no other thread, which would not block them.
class Interruption {
public:
    Interruption();
    ~Interruption();

    Interruption(const Interruption&) = delete;
    Interruption& operator=(const Interruption&) = delete;

    [[nodiscard]] std::stop_token token() const noexcept { return source_.get_token(); }

    /// Returns once a signal has come. Call it at most once.
    void wait() { watcher_.join(); }

private:
    std::stop_source source_;
    std::thread watcher_;
};

}  // namespace datacache::tools
