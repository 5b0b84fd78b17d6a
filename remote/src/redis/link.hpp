#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <thread>

#include "remote/src/redis/keys.hpp"
#include "remote/src/redis/node.hpp"
#include "remote/src/redis/settings.hpp"
#include "remote/src/redis/topology.hpp"

namespace datacache::redis {

/// What a Link knows of the master's changes. Called on any thread, at times under the link's lock, so none
/// may call the link or wait.
class LinkObserver {
public:
    virtual ~LinkObserver() = default;

    virtual void on_change(std::span<const std::string> keys) = 0;
    virtual void on_flush() = 0;

    /// Changes may have gone unreported, and keys read before now are no longer tracked.
    virtual void on_reset() = 0;

    /// Every server can be reached again, after a reset or an outage.
    virtual void on_recovery() = 0;

    /// For this long, no unreported change can be older than `max_staleness`.
    virtual void on_heartbeat(Milliseconds assurance) = 0;

    /// The start of an outage, or of trouble that a server reports.
    virtual void on_failure(const Error& error) = 0;
};

/// What a request does when the master is known to be away.
enum class WhenAway : std::uint8_t { give_up, retry };

/// The way to the master, whatever its deployment. It routes requests, follows redirections, and retries.
/// A thread of its own makes rounds: it finds the servers, connects to them and checks the connections.
class Link {
public:
    /// Throws Error (invalid_argument).
    Link(std::string_view url, const SettingValues& local_settings, std::shared_ptr<detail::Waits> waits);
    ~Link() { stop(); }

    Link(const Link&) = delete;
    Link& operator=(const Link&) = delete;

    /// Makes the first round, and throws its failure unless that is `offline`. The observer may be null.
    void start(LinkObserver* observer);

    /// After this, the observer is not called, and requests throw Error (closed).
    void stop() noexcept;
    void require_open() const;

    [[nodiscard]] const MasterUrl& url() const noexcept { return url_; }
    [[nodiscard]] const Keys& keys() const noexcept { return keys_; }
    [[nodiscard]] SettingLayers& settings() noexcept { return settings_; }

    /// Why some server cannot be reached; nothing if all can.
    [[nodiscard]] std::optional<Error> outage() const;

    /// Runs `exchange` with the server that has the key: again, if that fails for a passing reason.
    /// A silent server holds it up for one `timeout`, and the delays between its retries.
    void run(std::string_view key, WhenAway when_away, const Exchange& exchange);

    void run_everywhere(const Exchange& exchange);

    /// Returns once every change made so far to a key that we have read is reported, or else a reset is.
    void sync();

    /// Returns once the events that the key's server has for us are reported.
    void sync(std::string_view key);

    /// From the next round, all keys with these prefixes are tracked.
    void watch(Prefixes prefixes);

    /// Returns after a whole round.
    void await_round();

    /// Waits, unless the link stops: then throws Error (closed).
    void pause(Milliseconds time);

private:
    using Nodes = std::map<Address, std::shared_ptr<Node>>;

    struct Route {
        std::string_view key{};
        std::optional<Address> server{};  ///< In place of the key's owner.
        bool asking = false;
    };

    using Deadline = std::chrono::steady_clock::time_point;

    /// How long a request waits for the master to come back.
    struct WaitPolicy {
        WhenAway when_away;
        Deadline deadline;
    };

    struct Round {
        Topology topology{};
        Nodes nodes{};
        std::optional<Error> failure{};
        std::optional<Milliseconds> known_current{};  ///< No change before this `boot_time` is unreported.
    };

    void run(const Route& first, WhenAway when_away, const Exchange& exchange);
    [[nodiscard]] Deadline deadline_from_now() const;
    void follow(Route route, WaitPolicy& policy, const Exchange& exchange);
    [[nodiscard]] std::shared_ptr<Node> node_for(const Route& route, WaitPolicy& policy);
    [[nodiscard]] std::shared_ptr<Node> find_node(const Route& route) const;

    /// Returns false if the deadline comes first.
    bool await_round(std::unique_lock<std::mutex>& lock, std::optional<Deadline> deadline = std::nullopt);

    void make_rounds();
    [[nodiscard]] Round make_round(const Settings& settings);
    void visit(const Address& server, const Settings& settings, const Prefixes& prefixes, Round& round);
    void publish(Round round, const Settings& settings);
    [[nodiscard]] Node::Callbacks node_callbacks();
    void reset();

    const std::shared_ptr<detail::Waits> waits_;
    const MasterUrl url_;
    const std::unique_ptr<const TlsContext> tls_;  // Null without TLS.
    SettingLayers settings_;
    const Keys keys_;
    Locator locator_;
    LinkObserver* observer_ = nullptr;

    // The observer's locks come after this one. No node is called under it, but to ask if it has failed.
    mutable std::mutex mutex_;
    std::condition_variable changed_;
    Topology topology_;
    Nodes nodes_;                   // A failed one stays until a round has tried to replace it.
    std::set<Address> redirected_;  // Servers that have no slot yet, to which we were sent.
    Prefixes prefixes_;
    std::optional<Error> failure_;               // The last round's.
    std::optional<Milliseconds> known_current_;  // The last round's.
    std::uint64_t rounds_begun_ = 0;
    std::uint64_t rounds_ended_ = 0;
    std::uint64_t rounds_awaited_ = 0;
    bool was_reset_ = false;  // Since the round began.
    bool owes_recovery_ = false;
    std::atomic<bool> stopped_ = false;
    std::thread thread_;
};

/// Makes a request, and returns false if that throws Error (offline).
template <class Request>
bool unless_offline(Request&& request) {
    try {
        request();
        return true;
    } catch (const Error& error) {
        if (error.code() != ErrorCode::offline) {
            throw;
        }
        return false;
    }
}

}  // namespace datacache::redis
