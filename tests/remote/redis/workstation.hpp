#pragma once

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <datacache/master_local.hpp>

#include "tests/remote/redis/redis_server.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {

inline const CacheId slice{"study", "slice"};
inline const std::string slice_key = "datacache:item:study:slice";

inline Options small_cache() {
    return {.memory_limit = 16 << 20, .watch_pressure = false};
}

/// Time-outs that a busy machine does not reach.
inline MasterOptions patient(SettingValues settings = {}) {
    settings.insert({{"timeout", "120s"},
                     {"max_staleness", "1h"},
                     {"lease_time", "1h"},
                     {"lease_wait", "1h"},
                     {"retry_delay", "5ms"}});
    return {.settings = std::move(settings)};
}

/// One client of a master, with a cache of its own. Its items are arrays that hold one number.
class Workstation {
    std::mutex mutex_;
    std::vector<ErrorCode> reported_;

    MasterOptions reporting(MasterOptions options) {
        options.on_error = [this](const Error& error) {
            const std::lock_guard lock{mutex_};
            reported_.push_back(error.code());
        };
        return options;
    }

public:
    explicit Workstation(const std::string& url, SettingValues settings = {}, Options options = small_cache())
        : cache{std::move(options)}, shared{cache, url, reporting(patient(std::move(settings)))} {}

    Owned<std::int64_t[]> number(std::int64_t value) {
        Owned<std::int64_t[]> owned = cache.alloc<std::int64_t[]>(1);
        owned[0] = value;
        return owned;
    }

    Version put(const CacheId& id, std::int64_t value, std::optional<Version> based_on = std::nullopt) {
        return shared.put(id, number(value), {}, based_on);
    }

    // Each of these gives 0 for a miss.

    std::int64_t get(const CacheId& id) { return value_of(shared.get<std::int64_t[]>(id)); }
    std::int64_t local_copy(const CacheId& id) { return value_of(cache.get<std::int64_t[]>(id)); }
    std::int64_t get_or_load(const CacheId& id, std::int64_t value) {
        return value_of(shared.get_or_load<std::int64_t[]>(id, [&] { return number(value); }));
    }

    static std::int64_t value_of(const Ref<std::int64_t[]>& ref) { return ref ? ref[0] : 0; }

    /// Whether on_error has heard of this.
    bool has_heard(ErrorCode code) {
        const std::lock_guard lock{mutex_};
        return std::ranges::count(reported_, code) > 0;
    }

    [[nodiscard]] bool sees(const CacheId& id, std::int64_t value) {
        return eventually([&] { return get(id) == value; });
    }

    [[nodiscard]] bool comes_to_hold(const CacheId& id, std::int64_t value) {
        return eventually([&] { return local_copy(id) == value; });
    }

    /// Reads until a read is a local hit, and so the copy is tracked.
    [[nodiscard]] bool settles_on(const CacheId& id, std::int64_t value) {
        return eventually([&] {
            const std::uint64_t before = shared.stats().local_hits;
            return get(id) == value && shared.stats().local_hits > before;
        });
    }

    DataCache cache;
    MasterLocal shared;
};

inline bool mentions(std::string_view text, std::string_view part) {
    return text.find(part) != std::string_view::npos;
}

/// How many commands that read an item the server has run.
inline std::uint64_t item_reads(const RedisServer& server) {
    return server.figure("cmdstat_get:calls=") + server.figure("cmdstat_getrange:calls=");
}

}  // namespace datacache::testing
