#include "bindings/python/src/module.hpp"

#include <array>
#include <string>
#include <vector>

#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>
#include <datacache/units.hpp>
#ifdef DATACACHE_WITH_BLOSC
#include <datacache/blosc.hpp>
#endif

#include "bindings/python/src/pin.hpp"

namespace datacache::python {

void ErrorLog::add(const Error& error) {
    const std::lock_guard lock{mutex_};
    if (errors_.size() == capacity) {
        errors_.pop_front();
    }
    errors_.push_back(error);
}

std::deque<Error> ErrorLog::take() {
    const std::lock_guard lock{mutex_};
    return std::exchange(errors_, {});
}

namespace {

using py::handle;

void raise_in_python(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param): pybind11's.
    const auto raise = [](std::string_view code, const char* message) {
        const py::object exception = to_exception(code, message);
        PyErr_SetObject(py::type::handle_of(exception).ptr(), exception.ptr());
    };

    try {
        std::rethrow_exception(std::move(thrown));
    } catch (const Error& error) {
        raise(to_string(error.code()), error.what());
    } catch (const UsedAfterFork& error) {
        raise("forked", error.what());
    }
}

Options to_options(const py::dict& given) {
    Options options;
    read_option(given, "directory", options.directory);
    read_option(given, "memory_limit", options.memory_limit);
    read_option(given, "disk_quota", options.disk_quota);
    read_option(given, "memory_fraction", options.memory_fraction);
    read_option(given, "memory_high_mark", options.memory_high_mark);
    read_option(given, "memory_low_mark", options.memory_low_mark);
    read_option(given, "max_items", options.max_items);
    read_option(given, "allocation_timeout", options.allocation_timeout);
    read_option(given, "pool_idle_time", options.pool_idle_time);
    read_option(given, "keep_footprint_small", options.keep_footprint_small);
    read_option(given, "watch_pressure", options.watch_pressure);
    read_option(given, "min_free_disk", options.min_free_disk);
    read_option(given, "disk_high_mark", options.disk_high_mark);
    read_option(given, "disk_low_mark", options.disk_low_mark);
    read_option(given, "read_only", options.read_only);
    read_option(given, "blocked_file_size", options.blocked_file_size);
    read_option(given, "trace_file", options.trace_file);

    options.eviction = static_cast<Eviction>(
        to_choice(given["eviction"], "eviction", {"lru", "fifo", "lfu", "size", "none", "adaptive"}));
    options.io = static_cast<Io>(to_choice(given["io"], "io", {"automatic", "uring", "portable"}));
    options.layout = static_cast<Layout>(
        to_choice(given["layout"], "layout", {"automatic", "distinct", "common", "blocked"}));
    options.compression =
        static_cast<Compression>(to_choice(given["compression"], "compression", {"none", "lz4", "zstd"}));

    options.handlers = {nd_array_handler(), string_handler()};
#ifdef DATACACHE_WITH_BLOSC
    options.codec = blosc_codec();
#endif
    return options;
}

std::unique_ptr<Cache> open_cache(const py::dict& given) {
    const auto errors = std::make_shared<ErrorLog>();
    Options options = to_options(given);
    options.on_error = [errors](const Error& error) { errors->add(error); };
    return std::make_unique<Cache>(std::move(options), errors);
}

/// In the order of the package's Stats.
py::tuple from_stats(const Stats& stats) {
    constexpr std::array pressures{"none", "moderate", "critical"};
    return py::make_tuple(
        stats.memory_limit, stats.memory_bytes, stats.peak_memory_bytes, stats.pooled_bytes,
        stats.owned_bytes, stats.cached_bytes, stats.queued_bytes, stats.retired_bytes, stats.index_bytes,
        stats.items, stats.queued_items, pressures.at(static_cast<std::size_t>(stats.pressure)),
        stats.memory_source, stats.memory_hits, stats.disk_hits, stats.misses, stats.loads, stats.prefetched,
        stats.pool_hits, stats.pool_misses, stats.evictions, stats.writes, stats.write_errors, stats.removed,
        stats.expired, stats.swept, stats.damaged, stats.disk_quota, stats.disk_bytes, stats.eternal_bytes,
        stats.disk_items, stats.disk_groups, stats.scan_complete, to_string(stats.io),
        to_text(stats.io_reason));
}

py::object from_info(const std::optional<ItemInfo>& info) {
    if (!info) {
        return py::none{};
    }

    py::object expires_in = py::none{};
    if (info->expires_in) {
        expires_in = py::float_{std::chrono::duration<double>{*info->expires_in}.count()};
    }
    return py::make_tuple(to_text(info->type), info->size_bytes, to_string(info->state),
                          to_string(info->priority), expires_in, py::bytes{info->metadata});
}

/// A memory hit keeps the GIL: among busy threads, getting it back takes thousands of times as long.
py::object get(Cache& cache, handle group, handle item, handle persistence) {
    const CacheId id = to_id(group, item, persistence);
    AnyRef ref = cache.get().get_any_if_resident(id);
    return to_view(ref ? std::move(ref) : cache.call(&DataCache::get_any, id));
}

py::object get_if_resident(Cache& cache, handle group, handle item, handle persistence) {
    return to_view(cache.get().get_any_if_resident(to_id(group, item, persistence)));
}

py::object get_or_load(Cache& cache, handle group, handle item, handle persistence, handle loader,
                       const py::tuple& options) {
    const CacheId id = to_id(group, item, persistence);
    DataCache& self = cache.get();
    return to_view(load_through(self, loader, options,
                                [&](const auto& load) { return self.get_or_load_any(id, load); }));
}

void put(Cache& cache, handle group, handle item, handle persistence, const py::tuple& value,
         const py::tuple& options, bool persistent) {
    const CacheId id = to_id(group, item, persistence);
    const ItemOptions item_options = to_item_options(options);
    const Payload payload{value};
    cache.call([&](DataCache& self) {
        const auto add = persistent ? &DataCache::add_persistent_any : &DataCache::add_any;
        (self.*add)(id, copy_to_item(self, payload.array()), item_options);
    });
}

void bind_items(py::class_<Cache>& type) {
    type.def("get", get).def("get_if_resident", get_if_resident).def("get_or_load", get_or_load);
    type.def("put", put);
    type.def("contains", [](Cache& cache, handle group, handle item, handle persistence) {
        return cache.call(&DataCache::contains, to_id(group, item, persistence));
    });
    type.def("info", [](Cache& cache, handle group, handle item, handle persistence) {
        return from_info(cache.call(&DataCache::info, to_id(group, item, persistence)));
    });
    type.def("remove", [](Cache& cache, handle group, handle item, handle persistence) {
        return cache.call(&DataCache::remove, to_id(group, item, persistence));
    });
    type.def("set_priority", [](Cache& cache, handle group, handle item, handle persistence, handle level) {
        return cache.call(&DataCache::set_priority, to_id(group, item, persistence), to_priority(level));
    });
    type.def("set_metadata", [](Cache& cache, handle group, handle item, handle persistence, handle bytes) {
        return cache.call(&DataCache::set_metadata, to_id(group, item, persistence),
                          to_bytes(bytes, "metadata"));
    });
    type.def("prefetch", [](Cache& cache, handle group, const py::list& items, handle persistence) {
        const std::vector<CacheId> ids = to_ids(group, items, persistence);
        return std::make_unique<AnyPrefetch>(cache.call([&](DataCache& self) { return self.prefetch(ids); }));
    });
}

void bind_groups(py::class_<Cache>& type) {
    type.def("groups", [](Cache& cache) { return to_texts(cache.call(&DataCache::groups)); });
    type.def("items", [](Cache& cache, handle group) {
        return to_item_names(cache.call(&DataCache::items, to_bytes(group, "group")));
    });
    type.def("remove_group", [](Cache& cache, handle group) {
        cache.call(&DataCache::remove_group, to_bytes(group, "group"));
    });
    type.def("release_group", [](Cache& cache, handle group) {
        cache.call(&DataCache::release_group, to_bytes(group, "group"));
    });
}

void bind_upkeep(py::class_<Cache>& type) {
    type.def("trim", [](Cache& cache) { cache.call(&DataCache::trim); });
    type.def("flush", [](Cache& cache) { cache.call(&DataCache::flush); });
    type.def("sweep", [](Cache& cache) { cache.call(&DataCache::sweep); });
    type.def("wait_for_scan", [](Cache& cache) { cache.call(&DataCache::wait_for_scan); });
    type.def("close", [](Cache& cache) { cache.close(); });
    type.def("stats", [](Cache& cache) { return from_stats(cache.call(&DataCache::stats)); });
    type.def("set_memory_limit",
             [](Cache& cache, std::uint64_t bytes) { cache.call(&DataCache::set_memory_limit, bytes); });
    type.def("notify_pressure", [](Cache& cache, handle level) {
        const std::size_t choice = to_choice(level, "level", {"none", "moderate", "critical"});
        cache.call(&DataCache::notify_pressure, static_cast<Pressure>(choice));
    });
    type.def("take_errors", [](Cache& cache) {
        py::list errors;
        for (const Error& error : cache.errors().take()) {
            errors.append(to_exception(to_string(error.code()), error.what()));
        }
        return errors;
    });
}

void bind_prefetch(py::module_& module) {
    py::class_<AnyPrefetch> type{module, "Prefetch"};
    type.def("cancel", [](AnyPrefetch& prefetch) { without_gil(prefetch.get().cancel); });
    type.def("done", [](AnyPrefetch& prefetch) { return prefetch.get().done(); });
    type.def("wait", [](AnyPrefetch& prefetch) {
        const PrefetchResult result = without_gil(prefetch.get().wait);
        return py::make_tuple(result.read, result.resident, result.missing, result.failed, result.skipped);
    });
}

void bind_module(py::module_& module) {
    import_dependencies();
    watch_fork_and_exit();
    py::register_local_exception_translator(raise_in_python);

    module.attr("version") = DATACACHE_VERSION_TEXT;
    module.attr("Pin") = take(make_pin_type());
    module.def("parse_size", [](handle text) { return parse_size(to_bytes(text, "a size")); });
    module.def("parse_duration",
               [](handle text) { return parse_duration(to_bytes(text, "a duration")).count(); });

    bind_prefetch(module);

    py::class_<Cache> type{module, "DataCache"};
    type.def(py::init(&open_cache));
    bind_items(type);
    bind_groups(type);
    bind_upkeep(type);

    bind_remote(module);
}

}  // namespace
}  // namespace datacache::python

PYBIND11_MODULE(_native, module) {
    datacache::python::bind_module(module);
}
