#pragma once

#include <functional>
#include <map>
#include <string>
#include <thread>

#include "remote/src/read_through/gateway_failure.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {

/// Knows which servers are offline, and tries each again in the background, with back-off. Thread-safe.
class Outages {
public:
    /// Throws Error (offline) or GatewayFailure while the server of `key` is away, and Error (unsupported) if
    /// it cannot tell. Any other end means that the server is there.
    using Probe = std::function<void(const std::string& key, const std::stop_token& stop)>;

    /// `fallback` stands in for a probe that cannot tell, in the background only.
    Outages(Probe probe, Probe fallback, std::chrono::milliseconds first_delay,
            std::chrono::milliseconds max_delay);
    ~Outages() { close(); }

    Outages(const Outages&) = delete;
    Outages& operator=(const Outages&) = delete;

    struct Attempt {
        std::string server;
        std::string key;
        std::string name;  ///< For messages.
        std::stop_token stop;

        /// Behind a failing gateway, which is quick to answer, only calls with nothing to fall back on are
        /// made.
        bool is_cached = false;
    };

    /// Makes a call, unless its server is known to be offline: then it throws Error (offline). An outage
    /// begins if the call does not reach the server, and a probe does not either. Otherwise the call fails
    /// alone.
    void reach(const Attempt& attempt, const std::function<void()>& call);

    void end(const std::string& server);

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
        Contact contact;

        /// A gateway may fail every probe and no item, so after each probe one cached item is asked for.
        bool admits_one = false;
    };

    void require_worth_trying(const Attempt& attempt);
    void note_answer(const std::string& server);
    void note_failure(const Attempt& attempt, Contact contact);
    void begin(const Attempt& attempt, Contact contact);
    void reconnect(const std::stop_token& stop);

    const Probe probe_;
    const Probe fallback_;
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
