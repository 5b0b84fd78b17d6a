#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <set>
#include <span>
#include <string>
#include <thread>

#include "memcache/internal/waits.hpp"
#include "remote/src/redis/connection.hpp"

namespace datacache::redis {

using Exchange = std::function<void(Connection&)>;
using Prefixes = std::set<std::string>;

/// Time since an arbitrary start, with time spent suspended.
[[nodiscard]] Milliseconds boot_time();

/// Our connections to one server: a few for data, which track the keys that they read, and one on which the
/// server tells of changes to those keys. Losing any of them loses events, so they fail together, for good.
class Node {
public:
    /// Called on any thread. None may wait for the node.
    struct Callbacks {
        std::function<void(std::span<const std::string> keys)> on_change;
        std::function<void()> on_flush;
        std::function<void()> on_loss;

        /// The server has begun to refuse something, such as writes, and still serves reads.
        std::function<void(const Error&)> on_trouble;
    };

    /// Connects, or throws Error.
    Node(Address address, const MasterUrl& url, const TlsContext* tls, const Settings& settings,
         Callbacks callbacks, detail::Waits& waits);
    ~Node() { stop(); }

    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;

    [[nodiscard]] const Address& address() const noexcept { return address_; }
    [[nodiscard]] bool failed() const noexcept { return failed_; }

    /// Whether it failed because the server stopped answering.
    [[nodiscard]] bool timed_out() const noexcept { return timed_out_; }

    /// Whether it was connected under these settings, or ones as good.
    [[nodiscard]] bool suits(const Settings& settings) const noexcept;

    /// Lends `exchange` a data connection, once one is free.
    void run(const Exchange& exchange);

    /// Returns once every change that the server has made is reported, or else the loss is.
    void sync();

    // These are for one thread.

    /// Asks for events about every key with one of these prefixes, whether we have read it or not.
    /// If it has already, tries the connection that serves this. Throws Error.
    void watch(const Prefixes& prefixes);

    /// As `sync`, and tries the data connections too. Returns a `boot_time` before which no change is
    /// unreported. Throws Error (offline) if the server is silent, or says that it cannot serve.
    Milliseconds check();

    /// Fails, and waits for the last callback.
    void stop() noexcept;

private:
    struct Lane {
        std::unique_ptr<Connection> connection;  // Null while it is being opened.
        std::thread::id borrower;
        Milliseconds known_alive;
    };

    [[nodiscard]] std::unique_ptr<Connection> open() const;
    [[nodiscard]] std::unique_ptr<Connection> open_tracking(const Command& options = {}) const;
    void require_master(const Reply& greeting) const;
    Lane& borrow();
    void await_lane(std::unique_lock<std::mutex>& lock);
    void use(Lane& lane, const Exchange& exchange);
    void listen() noexcept;
    void take_answer_to_ping(const Reply& answer);
    void fail() noexcept;

    const Address address_;
    const MasterUrl& url_;
    const TlsContext* const tls_;
    const Settings settings_;
    const Callbacks callbacks_;
    detail::Waits& waits_;

    std::unique_ptr<Connection> events_;  // Null if events are off.
    std::string events_id_;
    std::unique_ptr<Connection> watcher_;
    Prefixes watched_;

    std::mutex mutex_;  // Only the lock of the Waits is taken under it.
    std::condition_variable changed_;
    std::list<Lane> lanes_;
    std::shared_ptr<std::atomic<bool>> lane_returned_;  // Null until a thread waits for one.
    std::uint64_t pings_ = 0;
    std::uint64_t pongs_ = 0;
    std::string ping_refusal_;  // Empty if the last was answered as usual.
    std::atomic<bool> timed_out_ = false;
    std::atomic<bool> failed_ = false;
    std::once_flag loss_reported_;
    std::thread listener_;
};

}  // namespace datacache::redis
