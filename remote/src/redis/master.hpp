#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "remote/src/redis/link.hpp"
#include "remote/src/redis/value.hpp"

namespace datacache::redis {

/// What the master has under an id.
struct Entry {
    enum class Kind : std::uint8_t { nothing, lease, junk, value };

    Kind kind = Kind::nothing;
    std::string tag{};  ///< Its first bytes; none if it is not a string.
    Milliseconds time_left = never;

    // For a value:
    Header header{};
    AnyOwned item{};
    std::string metadata{};
};

/// The requests that we make about items. Each touches one key, so each works while a slot moves.
/// All throw Error (offline, remote_error, permission_denied, closed).
class Master {
public:
    Master(DataCache& cache, Link& link) noexcept : cache_{cache}, link_{link} {}

    // Both of these have the master track the key.

    [[nodiscard]] Entry fetch(const CacheId& id, WhenAway when_away = WhenAway::give_up);

    /// Reads and checks a value's header only.
    [[nodiscard]] Entry peek(const CacheId& id);

    void store(const CacheId& id, const OutgoingValue& value, Milliseconds expiry);

    /// Returns whether there was a value. A lease goes too.
    bool remove(const CacheId& id);

    // Each of these acts only if the entry has the tag `expected`, atomically, and returns whether it did.

    bool store_if(const CacheId& id, std::string_view expected, const OutgoingValue& value,
                  Milliseconds expiry, WhenAway when_away);
    bool store_lease_if(const CacheId& id, std::string_view expected, std::string_view lease,
                        Milliseconds time);
    bool remove_if(const CacheId& id, std::string_view expected);

    [[nodiscard]] std::vector<CacheId> items(std::string_view group);

private:
    /// A command, without its key. `value` comes first, if there is one.
    struct Change {
        std::string_view command;
        std::span<const Bytes> value{};
        Command options{};
    };

    bool change_if(const CacheId& id, std::string_view expected, const Change& change, WhenAway when_away);

    DataCache& cache_;
    Link& link_;
};

}  // namespace datacache::redis
