#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>

#include "remote/src/redis/master.hpp"

namespace datacache::redis {

/// Renews this process's leases, so that one ends early only if the process does.
class LeaseKeeper {
public:
    explicit LeaseKeeper(Master& master) noexcept : master_{master} {}
    ~LeaseKeeper() { stop(); }

    LeaseKeeper(const LeaseKeeper&) = delete;
    LeaseKeeper& operator=(const LeaseKeeper&) = delete;

    void stop() noexcept;

private:
    friend class Lease;

    struct Renewal {
        CacheId id;
        Milliseconds time;
        std::chrono::steady_clock::time_point due;
    };

    void keep(const std::string& tag, const CacheId& id, Milliseconds time);
    void forget(const std::string& tag) noexcept;
    void renew_until_stopped();

    Master& master_;
    std::mutex mutex_;  // No other lock is taken under it.
    std::condition_variable changed_;
    std::map<std::string, Renewal> renewals_;  // By tag.
    bool stopped_ = false;
    std::thread thread_;  // Started for the first lease.
};

/// The right to load an item. It lies under the item's own key, so a `put` or `remove` revokes it.
class Lease {
public:
    /// Tries to take the place of an entry with the tag `replaced`. False if another client came first.
    Lease(LeaseKeeper& keeper, const CacheId& id, std::string_view replaced, Milliseconds time);

    /// Gives it up, unless it has been redeemed.
    ~Lease();

    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;

    explicit operator bool() const noexcept { return is_held_; }

    /// Stores the value, if the lease has not been revoked or lost. Returns whether it did.
    bool redeem(const OutgoingValue& value, Milliseconds expiry);

private:
    LeaseKeeper& keeper_;
    const CacheId id_;
    const std::string tag_;
    bool is_held_;
};

}  // namespace datacache::redis
