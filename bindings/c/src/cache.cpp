// The C functions for a cache as a whole: its life, its memory and its statistics.

#include <algorithm>
#include <memory>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"

using namespace datacache;
using namespace datacache::c;

namespace {

std::size_t clamp_to_size(std::uint64_t bytes) noexcept {
    return static_cast<std::size_t>(std::min<std::uint64_t>(bytes, SIZE_MAX));
}

datacache_stats from_stats(const Stats& stats) noexcept {
    return {.struct_size = sizeof(datacache_stats),
            .pressure = static_cast<datacache_pressure>(stats.pressure),
            .io = static_cast<datacache_io>(stats.io),
            .scan_complete = stats.scan_complete ? 1 : 0,
            .memory_limit = stats.memory_limit,
            .memory_bytes = stats.memory_bytes,
            .peak_memory_bytes = stats.peak_memory_bytes,
            .pooled_bytes = stats.pooled_bytes,
            .owned_bytes = stats.owned_bytes,
            .cached_bytes = stats.cached_bytes,
            .queued_bytes = stats.queued_bytes,
            .retired_bytes = stats.retired_bytes,
            .index_bytes = stats.index_bytes,
            .items = stats.items,
            .queued_items = stats.queued_items,
            .memory_hits = stats.memory_hits,
            .disk_hits = stats.disk_hits,
            .misses = stats.misses,
            .loads = stats.loads,
            .prefetched = stats.prefetched,
            .pool_hits = stats.pool_hits,
            .pool_misses = stats.pool_misses,
            .evictions = stats.evictions,
            .writes = stats.writes,
            .write_errors = stats.write_errors,
            .removed = stats.removed,
            .expired = stats.expired,
            .swept = stats.swept,
            .damaged = stats.damaged,
            .disk_quota = stats.disk_quota,
            .disk_bytes = stats.disk_bytes,
            .eternal_bytes = stats.eternal_bytes,
            .disk_items = stats.disk_items,
            .disk_groups = stats.disk_groups};
}

}  // namespace

datacache_status datacache_open(const datacache_options* options, datacache_cache* cache) {
    clear(cache);
    return guarded([&] {
        required(cache, "the result");
        *cache = caches.insert(std::make_unique<DataCache>(to_options(options)));
    });
}

datacache_status datacache_flush(datacache_cache cache) {
    return with_cache(cache, [](DataCache& self) { self.flush(); });
}

datacache_status datacache_close(datacache_cache cache) {
    return guarded([&] {
        // The handle stays live meanwhile, for callbacks that the last flush sets off.
        const auto loan = caches.borrow(cache);
        try {
            (*loan)->close();
        } catch (...) {
            if (report_current_exception() != DATACACHE_ERROR_WOULD_DEADLOCK) {
                loan.release();
            }
            throw;
        }
        loan.release();
    });
}

datacache_status datacache_notify_pressure(datacache_cache cache, datacache_pressure level) {
    return with_cache(cache, [&](DataCache& self) {
        self.notify_pressure(to_enum(level, Pressure::critical, "datacache_pressure"));
    });
}

datacache_status datacache_trim(datacache_cache cache) {
    return with_cache(cache, [](DataCache& self) { self.trim(); });
}

datacache_status datacache_set_memory_limit(datacache_cache cache, uint64_t bytes) {
    return with_cache(cache, [&](DataCache& self) { self.set_memory_limit(bytes); });
}

datacache_status datacache_alert_memory(datacache_cache cache, uint64_t bytes, uint64_t* freed) {
    clear(freed);
    return with_cache(cache, [&](DataCache& self) {
        const std::size_t freed_bytes = self.alert_memory(clamp_to_size(bytes));
        if (freed != nullptr) {
            *freed = freed_bytes;
        }
    });
}

datacache_status datacache_add_memory_listener(datacache_cache cache, datacache_memory_callback callback,
                                               void* context, datacache_listener* listener) {
    clear(listener);
    return with_cache(cache, [&](DataCache& self) {
        required(callback, "the callback");
        required(listener, "the result");
        *listener = listeners.insert(self.add_memory_listener(
            [callback, context](std::size_t bytes) { return clamp_to_size(callback(context, bytes)); }));
    });
}

datacache_status datacache_listener_release(datacache_listener listener) {
    return guarded([&] { listeners.borrow_alone(listener).release(); });
}

datacache_status datacache_get_stats(datacache_cache cache, datacache_stats* stats) {
    return with_cache(cache, [&](DataCache& self) { write_struct(from_stats(self.stats()), stats); });
}

datacache_status datacache_wait_for_scan(datacache_cache cache) {
    return with_cache(cache, [](DataCache& self) { self.wait_for_scan(); });
}
