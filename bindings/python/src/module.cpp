#include "bindings/python/src/module.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <string>
#include <vector>

#include <datacache/units.hpp>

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
        try {
            const py::object exception = to_exception(code, message);
            PyErr_SetObject(py::type::handle_of(exception).ptr(), exception.ptr());
        } catch (py::error_already_set& raised) {
            raised.restore();  // Making the exception ran the handler of a signal, and that comes first.
        }
    };

    try {
        std::rethrow_exception(std::move(thrown));
    } catch (const Error& error) {
        raise(to_string(error.code()), error.what());
    } catch (const UsedAfterFork& error) {
        raise("forked", error.what());
    }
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
py::object get(Cache& cache, handle group, handle item, handle persistence, bool for_user) {
    const CacheId id = to_id(group, item, persistence);
    AnyRef ref = cache.get().get_any_if_resident(id);
    return to_view(ref ? std::move(ref) : cache.call(&DataCache::get_any, id), for_user);
}

py::object get_if_resident(Cache& cache, handle group, handle item, handle persistence, bool for_user) {
    return to_view(cache.get().get_any_if_resident(to_id(group, item, persistence)), for_user);
}

py::object get_or_load(Cache& cache, handle group, handle item, handle persistence, handle loader,
                       const py::tuple& options, bool for_user) {
    const CacheId id = to_id(group, item, persistence);
    DataCache& self = cache.get();
    const auto find_or_load = [&](const auto& load) { return self.get_or_load_any(id, load); };
    return to_view(load_through(self, loader, options, find_or_load), for_user);
}

void put(Cache& cache, handle group, handle item, handle persistence, const py::tuple& value,
         const py::tuple& options, bool persistent) {
    const CacheId id = to_id(group, item, persistence);
    const ItemOptions item_options = to_item_options(options);
    const Payload payload{value};
    cache.call([&](DataCache& self) {
        const auto add = persistent ? &DataCache::add_persistent_any : &DataCache::add_any;
        (self.*add)(id, payload.copy_to(self), item_options);
    });
}

/// The cache amends the disk's copy of an item that a view may have changed, and drops the one in memory.
/// This brings it back.
template <class Amend, class Value>
bool amend(Cache& cache, const CacheId& id, Amend function, const Value& value) {
    return cache.call([&](DataCache& self) {
        const auto is_in = [&](ItemState state) {
            const std::optional<ItemInfo> info = self.info(id);
            return info && info->state == state;
        };

        const bool was_resident = !is_in(ItemState::on_disk);
        const bool exists = (self.*function)(id, value);
        if (was_resident && is_in(ItemState::on_disk)) {
            self.prefetch({id}).wait();
        }
        return exists;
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
        return amend(cache, to_id(group, item, persistence), &DataCache::set_priority, to_priority(level));
    });
    type.def("set_metadata", [](Cache& cache, handle group, handle item, handle persistence, handle bytes) {
        return amend(cache, to_id(group, item, persistence), &DataCache::set_metadata,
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

using GroupHold = ProcessBound<Registration>;

/// A date is in seconds since 1970.
void bind_keeping(py::module_& module, py::class_<Cache>& type) {
    using Seconds = std::chrono::duration<double>;
    using Date = std::chrono::system_clock::time_point;

    py::class_<GroupHold>{module, "Hold"}.def("release", [](GroupHold& hold) {
        if (!hold.inherited()) {
            Registration ending = std::move(hold.get());
            without_gil([&] { ending.reset(); });
        }
    });
    type.def("hold_group", [](Cache& cache, handle group) {
        return std::make_unique<GroupHold>(cache.call(&DataCache::hold_group, to_bytes(group, "group")));
    });
    type.def("keep_group", [](Cache& cache, handle group, double until) {
        const Seconds latest = Date::max().time_since_epoch() - std::chrono::hours{24};
        const auto date = std::chrono::duration_cast<Date::duration>(std::clamp(Seconds{until}, {}, latest));
        cache.await(&DataCache::keep_group, to_bytes(group, "group"), Date{date});
    });
    type.def("group_info", [](Cache& cache, handle group) {
        const GroupInfo info = cache.call(&DataCache::group_info, to_bytes(group, "group"));
        py::object until = py::none{};
        if (info.kept_until) {
            until = py::float_{Seconds{info.kept_until->time_since_epoch()}.count()};
        }
        return py::make_tuple(info.disk_items, info.disk_bytes, until);
    });
    type.def("forget_group", [](Cache& cache, handle group) {
        cache.await(&DataCache::forget_group, to_bytes(group, "group"));
    });
}

void bind_upkeep(py::class_<Cache>& type) {
    type.def("trim", [](Cache& cache) { cache.await(&DataCache::trim); });
    type.def("flush", [](Cache& cache) { cache.await(&DataCache::flush); });
    type.def("sweep", [](Cache& cache) { cache.await(&DataCache::sweep); });
    type.def("wait_for_scan", [](Cache& cache) { cache.await(&DataCache::wait_for_scan); });
    type.def("close", [](Cache& cache) { cache.close(); });
    type.def("stats", [](Cache& cache) { return from_stats(cache.call(&DataCache::stats)); });
    type.def("set_memory_limit",
             [](Cache& cache, std::uint64_t bytes) { cache.await(&DataCache::set_memory_limit, bytes); });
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
        const PrefetchResult result = interruptibly(prefetch.get().wait);
        return py::make_tuple(result.read, result.resident, result.missing, result.failed, result.skipped);
    });
}

void bind_module(py::module_& module) {
    import_dependencies();
    watch_fork_and_exit();
    set_main_thread(
        py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>());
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
    bind_keeping(module, type);
    bind_upkeep(type);

    bind_configuration(module);
    bind_requests(module);
    bind_streams(module);
    bind_chunked(module);
    bind_remote(module);
#ifdef DATACACHE_WITH_DICOM
    bind_dicom(module);
#endif
}

}  // namespace
}  // namespace datacache::python

PYBIND11_MODULE(_native, module) {
    datacache::python::bind_module(module);
}
