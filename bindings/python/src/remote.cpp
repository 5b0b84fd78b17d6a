// The classes that wrap a cache. Each keeps its cache alive.

#include <string>
#include <vector>

#ifdef DATACACHE_WITH_REMOTE
#include <datacache/assets.hpp>
#endif
#ifdef DATACACHE_WITH_REDIS
#include <datacache/master_local.hpp>
#endif

#include "bindings/python/src/module.hpp"

namespace datacache::python {
namespace {

using py::handle;

#ifdef DATACACHE_WITH_REMOTE

using Through = Service<ReadThrough>;

std::shared_ptr<Source> to_source(const py::dict& given) {
    Repositories repositories;
    read_option(given, "url", repositories.system);
    for (const auto& [module, urls] : py::dict{given["modules"]}) {
        repositories.modules[to_bytes(module, "a module")] = to_strings(urls, "a repository");
    }

    const HttpOptions http = to_http_options(given);
    return repositories.modules.empty() ? http_source(repositories.system, http)
                                        : asset_source(repositories, http);
}

std::unique_ptr<Through> open_read_through(Cache& cache, const py::dict& given) {
    ReadThroughOptions options;
    read_option(given, "expiry", options.expiry);
    read_option(given, "default_expiry", options.default_expiry);
    read_option(given, "max_item_bytes", options.max_item_bytes);
    read_option(given, "concurrency", options.concurrency);
    options.persistence = to_persistence(given["persistence"]);
    options.priority = to_priority(given["priority"]);
    return std::make_unique<Through>(cache.get(), to_source(given), options);
}

ReadOptions to_read_options(const py::dict& given) {
    ReadOptions options;
    read_option(given, "expiry", options.expiry);
    read_option(given, "refresh", options.refresh);
    read_option(given, "checksum", options.checksum);
    return options;
}

/// In the order of the package's Fetched.
py::tuple from_fetched(Fetched fetched) {
    return py::make_tuple(static_cast<bool>(fetched), to_view(std::move(fetched.item)), fetched.downloaded,
                          fetched.offline, fetched.stale, to_text(fetched.description.content_type),
                          to_text(fetched.description.etag));
}

void bind_read_through(py::module_& module) {
    py::class_<Through> type{module, "ReadThrough"};
    type.def(py::init(&open_read_through), py::keep_alive<1, 2>{});
    type.def("get", [](Through& through, handle key, const py::dict& options) {
        return from_fetched(through.call(&ReadThrough::get, to_bytes(key, "key"), to_read_options(options)));
    });
    type.def("save", [](Through& through, handle key, handle file, const py::dict& options) {
        return from_fetched(through.call(&ReadThrough::save, to_bytes(key, "key"), to_bytes(file, "file"),
                                         to_read_options(options)));
    });
    type.def("prefetch", [](Through& through, const py::list& keys) {
        return std::make_unique<AnyPrefetch>(
            through.call(&ReadThrough::prefetch, to_strings(keys, "key"), ReadOptions{}));
    });
    type.def("query", [](Through& through, handle prefix) {
        return to_texts(through.call(&ReadThrough::query, to_bytes(prefix, "prefix")).keys);
    });
    type.def("put", [](Through& through, handle key, const py::bytes& body, handle content_type) {
        const std::string_view bytes{body};
        through.call(&ReadThrough::put, to_bytes(key, "key"), std::as_bytes(std::span{bytes}),
                     to_bytes(content_type, "content_type"));
    });
    type.def("remove", [](Through& through, handle key) {
        return through.call(&ReadThrough::remove, to_bytes(key, "key"));
    });
    type.def("is_online", [](Through& through) { return through.call(&ReadThrough::is_online); });
    type.def("close", &Through::close);
}

#endif
#ifdef DATACACHE_WITH_REDIS

using Shared = Service<MasterLocal>;

std::unique_ptr<Shared> open_master_local(Cache& cache, handle url) {
    MasterOptions options;
    options.on_error = cache.get().options().on_error;
    return std::make_unique<Shared>(cache.get(), to_bytes(url, "url"), std::move(options));
}

std::uint64_t put_on_master(Shared& shared, handle group, handle item, handle persistence,
                            const py::tuple& value, const py::tuple& options, handle based_on) {
    const CacheId id = to_id(group, item, persistence);
    const ItemOptions item_options = to_item_options(options);
    const Payload payload{value};
    std::optional<Version> base;
    if (!based_on.is_none()) {
        base = Version{based_on.cast<std::uint64_t>()};
    }

    return static_cast<std::uint64_t>(shared.call(
        [&](MasterLocal& self) { return self.put(id, payload.copy_to(self.cache()), item_options, base); }));
}

py::object load_through_master(Shared& shared, handle group, handle item, handle persistence, handle loader,
                               const py::tuple& options) {
    const CacheId id = to_id(group, item, persistence);
    MasterLocal& self = shared.get();
    return to_view(load_through(self.cache(), loader, options,
                                [&](const auto& load) { return self.get_or_load_any(id, load); }));
}

/// In the order of the package's MasterStats.
py::tuple from_stats(const MasterStats& stats) {
    return py::make_tuple(stats.local_hits, stats.master_hits, stats.loads, stats.misses, stats.confirmed,
                          stats.refreshed, stats.damaged, stats.puts, stats.conflicts, stats.lease_waits,
                          stats.invalidations, stats.event_batches, stats.resets, stats.online,
                          to_text(stats.offline_reason));
}

void bind_master_local(py::module_& module) {
    py::class_<Shared> type{module, "MasterLocal"};
    type.def(py::init(&open_master_local), py::keep_alive<1, 2>{});
    type.def("put", put_on_master).def("get_or_load", load_through_master);
    type.def("get", [](Shared& shared, handle group, handle item, handle persistence) {
        AnyVersioned found = shared.call(&MasterLocal::get_versioned_any, to_id(group, item, persistence));
        return py::make_tuple(to_view(std::move(found.ref)), static_cast<std::uint64_t>(found.version));
    });
    type.def("remove", [](Shared& shared, handle group, handle item, handle persistence) {
        return shared.call(&MasterLocal::remove, to_id(group, item, persistence));
    });
    type.def("prefetch", [](Shared& shared, handle group, const py::list& items, handle persistence) {
        shared.call(&MasterLocal::prefetch, to_ids(group, items, persistence));
    });
    type.def("items", [](Shared& shared, handle group) {
        return to_item_names(shared.call(&MasterLocal::items, to_bytes(group, "group")));
    });
    type.def("sync", [](Shared& shared) { shared.call(&MasterLocal::sync); });
    type.def("is_online", [](Shared& shared) { return shared.call(&MasterLocal::is_online); });
    type.def("stats", [](Shared& shared) { return from_stats(shared.call(&MasterLocal::stats)); });
    type.def("close", &Shared::close);
}

#endif

}  // namespace

#ifdef DATACACHE_WITH_REMOTE

HttpOptions to_http_options(const py::dict& given) {
    HttpOptions options;
    read_option(given, "connect_timeout", options.connect_timeout);
    read_option(given, "stall_timeout", options.stall_timeout);
    read_option(given, "request_timeout", options.request_timeout);
    read_option(given, "ca_file", options.ca_file);
    read_option(given, "proxy", options.proxy);

    Credentials credentials;
    read_option(given, "url", credentials.server);
    read_option(given, "token", credentials.token);
    for (const auto& [name, value] : py::dict{given["headers"]}) {
        credentials.headers.emplace_back(to_bytes(name, "a header's name"), to_bytes(value, "a header"));
    }
    if (!credentials.token.empty() || !credentials.headers.empty()) {
        options.credentials.push_back(std::move(credentials));
    }
    return options;
}

#endif

void bind_remote([[maybe_unused]] py::module_& module) {
#ifdef DATACACHE_WITH_REMOTE
    bind_read_through(module);
#endif
#ifdef DATACACHE_WITH_REDIS
    bind_master_local(module);
#endif
}

}  // namespace datacache::python
