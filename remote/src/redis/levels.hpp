#pragma once

#include <functional>
#include <optional>
#include <string>

#include <datacache/master_local.hpp>

#include "memcache/internal/single_flight.hpp"
#include "remote/src/redis/copy_table.hpp"
#include "remote/src/redis/counters.hpp"
#include "remote/src/redis/lease.hpp"
#include "remote/src/redis/master.hpp"

namespace datacache::redis {

/// Passes a failure to MasterOptions::on_error, and never throws.
using Reporter = std::function<void(const Error&)>;

/// Moves items between the local cache, the master and the loader.
///
/// Whatever changes a local copy holds the id's turn, and lowers the copy's standing first. So a value that
/// the master has not confirmed may lie in the cache, but no read is given it.
class Levels {
public:
    using Loader = std::function<AnyLoaded()>;

    Levels(DataCache& cache, Link& link, CopyTable& copies, Counters& counters, Reporter report);

    [[nodiscard]] AnyVersioned get(const CacheId& id);

    /// The same, for a caller that has found no current copy in memory.
    [[nodiscard]] AnyVersioned get_in_turn(const CacheId& id);

    [[nodiscard]] AnyRef get_or_load(const CacheId& id, const Loader& loader);
    Version put(const CacheId& id, AnyOwned owned, const ItemOptions& options,
                std::optional<Version> based_on);
    bool remove(const CacheId& id);
    [[nodiscard]] std::vector<CacheId> items(std::string_view group) { return master_.items(group); }

    /// Makes the local copy current, or removes it if the master has none. Throws Error (offline).
    void refresh(const CacheId& id);

    /// Whether the cache has a copy, once any request under way for it has ended.
    [[nodiscard]] bool holds(const CacheId& id);

    /// Removes the local copy, if the master's has changed.
    void drop_if_changed(const CacheId& id);

    /// After the link has stopped.
    void stop() noexcept { leases_.stop(); }

private:
    /// An item; or else what the master has in its place.
    struct Lookup {
        AnyVersioned found{};
        bool is_local = false;
        bool is_offline = false;
        bool is_leased = false;
        std::string tag{};
    };

    [[nodiscard]] Lookup look_up(const CacheId& id);
    [[nodiscard]] Lookup look_up_in_turn(const CacheId& id);
    [[nodiscard]] AnyVersioned count(Lookup lookup);
    [[nodiscard]] AnyRef load_once(const CacheId& id, const Loader& loader, Lookup lookup);
    [[nodiscard]] AnyRef load(const CacheId& id, const Loader& loader, Lease* lease);

    // These need the turn.

    [[nodiscard]] Lookup ask_master(const CacheId& id);
    [[nodiscard]] AnyRef matching_copy(const CacheId& id, const Entry& entry);
    void store_based_on(const CacheId& id, const OutgoingValue& value, Milliseconds expiry, Version base);
    void track_written(const CacheId& id, Version version);
    AnyRef keep(const CacheId& id, AnyOwned owned, ItemOptions options, bool persistent = true);
    void drop(const CacheId& id);

    [[nodiscard]] OutgoingValue encode(const CacheId& id, const AnyRef& item, const ItemOptions& options);
    [[nodiscard]] std::shared_ptr<const Settings> settings() const { return link_.settings().current(); }

    DataCache& cache_;
    Link& link_;
    CopyTable& copies_;
    Counters& counters_;
    const Reporter report_;
    Master master_;
    LeaseKeeper leases_;

    /// The sole right to change the local copy of an id. It is never held while a loader runs.
    detail::SingleFlight<> turns_;
    detail::SingleFlight<AnyRef> loads_;
};

}  // namespace datacache::redis
