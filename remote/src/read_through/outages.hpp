#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <thread>

#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {

/// Knows which servers are offline, and tries each again in the background, with back-off. Thread-safe.
class Outages {
public:
    /// Throws Error (offline) while the server of `key` is away. Any other end means that it is back.
    using Probe = std::function<void(const std::string& key, const std::stop_token& stop)>;

    Outages(Probe probe, std::chrono::milliseconds first_delay, std::chrono::milliseconds max_delay);
    ~Outages() { close(); }

    Outages(const Outages&) = delete;
    Outages& operator=(const Outages&) = delete;

    /// Makes a call about `key`, unless its server is known to be offline. Throws Error (offline), with
    /// `name` in the message, if it is. An outage begins if the call throws that.
    void reach(const std::string& server, std::string_view key, const std::string& name,
               const std::function<void()>& call);

    void end(const std::string& server);

    /// Whether a probe shows that its server is there.
    [[nodiscard]] static bool answers(const std::function<void()>& probe) noexcept;

    [[nodiscard]] bool affects(const std::string& server) const;

    /// Returns whether there is no outage, as soon as that is so, the time has passed or it is stopped.
    bool wait_for_none(std::chrono::milliseconds timeout, const std::stop_token& stop) const;

    /// Ends the probing for good.
    void close();

private:
    struct Outage {
        std::string key;
        std::chrono::milliseconds delay;
        Instant next_try;
    };

    void begin(const std::string& server, std::string_view key);
    void reconnect(const std::stop_token& stop);

    const Probe probe_;
    const std::chrono::milliseconds first_delay_;
    const std::chrono::milliseconds max_delay_;
    std::stop_source closing_;

    mutable std::mutex mutex_;
    mutable std::condition_variable_any changed_;
    std::map<std::string, Outage> by_server_;
    std::uint64_t begun_ = 0;
    std::thread thread_;  // Started by the first outage.
};

}  // namespace datacache::remote
