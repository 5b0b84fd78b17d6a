#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/named_settings.hpp>

namespace datacache {

namespace redis {
struct Client;
}

class MasterLocal;

/// Names one `put` or load, and is never used for another. Versions can be compared, but have no order.
enum class Version : std::uint64_t { none = 0 };

/// An item and its version; or an empty Ref and Version::none, on a miss.
template <class T>
struct Versioned {
    Ref<T> ref{};
    Version version = Version::none;
};

/// A Versioned whose type is known only at run time.
struct AnyVersioned {
    AnyRef ref{};
    Version version = Version::none;
};

struct MasterOptions {
    /// They override the master's named settings, and the URL overrides them.
    SettingValues settings{};

    /// Called once, at the end of the constructor, to fill the cache. What it throws, the constructor throws.
    std::function<void(MasterLocal&)> warm_up{};

    /// Hears of failures that no caller does, on the thread that met them. What it throws is ignored.
    std::function<void(const Error&)> on_error{};
};

/// A setting in force.
struct EffectiveSetting {
    std::string name{};
    std::string value{};
    std::string origin{};  ///< "default", "master", "local" or "url".
};

/// Counts run from when the MasterLocal was made.
struct MasterStats {
    // Each read counts as one of these four.

    std::uint64_t local_hits = 0;   ///< From the local memory or disk, or another thread's load.
    std::uint64_t master_hits = 0;  ///< The master sent the value, or confirmed a local copy.
    std::uint64_t loads = 0;        ///< Calls to a loader.
    std::uint64_t misses = 0;

    std::uint64_t confirmed = 0;  ///< Local copies that matched the master's, and so were not sent again.
    std::uint64_t refreshed = 0;  ///< Copies brought in by `update=push`, a view or `prefetch`.
    std::uint64_t damaged = 0;    ///< Foreign or damaged values met on the master.
    std::uint64_t puts = 0;
    std::uint64_t conflicts = 0;
    std::uint64_t lease_waits = 0;    ///< Reads that waited for another client's load.
    std::uint64_t invalidations = 0;  ///< Changes of which the master told.
    std::uint64_t event_batches = 0;
    std::uint64_t resets = 0;  ///< Times that all copies came into doubt: a loss, failover, move or flush.

    bool online = false;
    std::string offline_reason{};
};

/// A cache in two levels: a local DataCache, and a Redis master that many processes share. Link
/// datacache::redis. docs/master-local.md has the URLs and settings, and says what is consistent.
///
/// Any thread may call any function. Copies are ordinary items of the local cache, under their own ids:
/// change those ids only through the MasterLocal. It must not outlive its cache, and does not survive fork().
class DATACACHE_API MasterLocal {
public:
    /// Connects, and loads the master's named settings. A master that is away is no error: see `is_online`.
    /// Throws Error: invalid_argument, permission_denied (a wrong password), missing_codec, read_only, ...
    MasterLocal(DataCache& cache, std::string_view url, MasterOptions options = {});
    ~MasterLocal();

    MasterLocal(const MasterLocal&) = delete;
    MasterLocal& operator=(const MasterLocal&) = delete;

    // Reading

    /// From the local cache, else from the master. A foreign or damaged value is a miss, and so is every
    /// item while the master is away. Throws Error (type_mismatch) if the item is not a T.
    template <class T>
    [[nodiscard]] Ref<T> get(const CacheId& id) {
        return get_any(id).template as<T>();
    }

    /// As `get`, with the version on which a `put` can be based.
    template <class T>
    [[nodiscard]] Versioned<T> get_versioned(const CacheId& id) {
        const AnyVersioned found = get_versioned_any(id);
        return {found.ref.template as<T>(), found.version};
    }

    /// On a miss, calls `loader()` for an Owned<T> or a Loaded<T>, and fills both levels: once, however many
    /// threads and machines ask. An empty result is a miss. An exception reaches this process's waiters.
    /// A `put` or `remove` made during the load wins. While the master is away, every read loads.
    template <class T, class Loader>
    [[nodiscard]] Ref<T> get_or_load(const CacheId& id, Loader&& loader) {
        const auto load = [&loader] {
            Loaded<T> loaded{loader()};
            return AnyLoaded{std::move(loaded.owned), std::move(loaded.options)};
        };
        return get_or_load_any(id, load).template as<T>();
    }

    /// Brings the items from the master in the background, in order, and returns at once.
    void prefetch(std::span<const CacheId> ids);

    /// The ids that the master has in a group, sorted as by DataCache::items. It walks all the master's keys.
    [[nodiscard]] std::vector<CacheId> items(std::string_view group);

    /// Brings in all of a group, and then keeps it local and current, new items included, until the result
    /// is dropped. Throws Error (unsupported) if events are off.
    Registration view(std::string_view group);

    // Writing. Each throws Error (offline) while the master is away.

    /// Stores an array or an object on the master, and returns its version. It takes `owned` even if it
    /// fails. With `based_on`, throws Error (version_conflict) unless that is the master's version, where
    /// Version::none stands for no item. With the setting `versioned`, no `based_on` means Version::none.
    /// Throws Error (too_large) for more than Redis takes.
    Version put(const CacheId& id, AnyOwned owned, const ItemOptions& options = {},
                std::optional<Version> based_on = std::nullopt);

    /// Removes the item from both levels. Returns whether the master had it.
    bool remove(const CacheId& id);

    /// Returns once no read can give a copy that the master replaced before this call.
    void sync();

    // Items whose type is known only at run time

    [[nodiscard]] AnyRef get_any(const CacheId& id);
    [[nodiscard]] AnyVersioned get_versioned_any(const CacheId& id);
    [[nodiscard]] AnyRef get_or_load_any(const CacheId& id, const std::function<AnyLoaded()>& loader);

    // State

    [[nodiscard]] DataCache& cache() const noexcept { return cache_; }
    [[nodiscard]] bool is_online() const;
    [[nodiscard]] MasterStats stats() const;

    /// The master's URL, without its user, password or settings: safe to show.
    [[nodiscard]] std::string url() const;

    /// Those of the scopes `sharing` and `client`.
    [[nodiscard]] std::vector<EffectiveSetting> settings() const;

    /// Works over this object's connections, for as long as it is open.
    [[nodiscard]] NamedSettings named_settings() const;

    /// Disconnects and stops the threads, and leaves the cache open. Reads and writes then throw Error
    /// (closed).
    void close();

private:
    DataCache& cache_;
    std::shared_ptr<redis::Client> client_;
};

}  // namespace datacache
