// The C functions that look at, change and read ahead items and groups.

#include <optional>
#include <string>
#include <vector>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"

using namespace datacache;
using namespace datacache::c;

namespace {

datacache_item_info from_info(const ItemInfo& info) noexcept {
    const std::optional<ElementType> element = parse_array_type(info.type);
    return {.struct_size = sizeof(datacache_item_info),
            .element = element ? from_element(*element) : DATACACHE_ANY_ELEMENT,
            .priority = from_priority(info.priority),
            .resident = info.state == ItemState::on_disk || info.state == ItemState::reading ? 0 : 1,
            .size_bytes = info.size_bytes,
            .metadata_size = info.metadata.size(),
            .expires_in_ms = info.expires_in ? info.expires_in->count() : -1};
}

datacache_prefetch_result from_result(const PrefetchResult& result) noexcept {
    return {.struct_size = sizeof(datacache_prefetch_result),
            .reserved = 0,
            .read = result.read,
            .resident = result.resident,
            .missing = result.missing,
            .failed = result.failed,
            .skipped = result.skipped};
}

}  // namespace

datacache_status datacache_contains(datacache_cache cache, const datacache_id* id) {
    return with_cache(cache, [&](DataCache& self) { return self.contains(to_id(id)); });
}

datacache_status datacache_get_info(datacache_cache cache, const datacache_id* id,
                                    datacache_item_info* info) {
    return with_cache(cache, [&](DataCache& self) {
        const std::optional<ItemInfo> found = self.info(to_id(id));
        write_struct(found ? from_info(*found) : datacache_item_info{}, info);
        return found.has_value();
    });
}

datacache_status datacache_remove(datacache_cache cache, const datacache_id* id) {
    return with_cache(cache, [&](DataCache& self) { return self.remove(to_id(id)); });
}

datacache_status datacache_set_priority(datacache_cache cache, const datacache_id* id,
                                        datacache_priority priority) {
    return with_cache(cache,
                      [&](DataCache& self) { return self.set_priority(to_id(id), to_priority(priority)); });
}

datacache_status datacache_set_metadata(datacache_cache cache, const datacache_id* id, const void* metadata,
                                        uint64_t size) {
    return with_cache(cache, [&](DataCache& self) {
        return self.set_metadata(to_id(id), to_bytes(metadata, size, "the metadata"));
    });
}

datacache_status datacache_visit_groups(datacache_cache cache, datacache_group_visitor visitor,
                                        void* context) {
    return with_cache(cache, [&](DataCache& self) {
        required(visitor, "the visitor");
        for (const std::string& group : self.groups()) {
            if (visitor(context, group.data(), group.size()) != 0) {
                break;
            }
        }
    });
}

datacache_status datacache_visit_items(datacache_cache cache, const void* group, uint64_t group_size,
                                       datacache_item_visitor visitor, void* context) {
    return with_cache(cache, [&](DataCache& self) {
        required(visitor, "the visitor");
        for (const CacheId& id : self.items(to_bytes(group, group_size, "the group"))) {
            const datacache_id shown = from_id(id);
            if (visitor(context, &shown) != 0) {
                break;
            }
        }
    });
}

datacache_status datacache_remove_group(datacache_cache cache, const void* group, uint64_t group_size) {
    return with_cache(cache,
                      [&](DataCache& self) { self.remove_group(to_bytes(group, group_size, "the group")); });
}

datacache_status datacache_forget_group(datacache_cache cache, const void* group, uint64_t group_size) {
    return with_cache(cache,
                      [&](DataCache& self) { self.forget_group(to_bytes(group, group_size, "the group")); });
}

datacache_status datacache_release_group(datacache_cache cache, const void* group, uint64_t group_size) {
    return with_cache(cache,
                      [&](DataCache& self) { self.release_group(to_bytes(group, group_size, "the group")); });
}

datacache_status datacache_hold_group(datacache_cache cache, const void* group, uint64_t group_size,
                                      datacache_hold* hold) {
    clear(hold);
    return with_cache(cache, [&](DataCache& self) {
        required(hold, "the result");
        *hold = holds.insert(self.hold_group(to_bytes(group, group_size, "the group")));
    });
}

datacache_status datacache_hold_release(datacache_hold hold) {
    return guarded([&] { holds.borrow_alone(hold).release(); });
}

datacache_status datacache_evict_group(datacache_cache cache, const void* group, uint64_t group_size) {
    return with_cache(cache,
                      [&](DataCache& self) { self.evict_group(to_bytes(group, group_size, "the group")); });
}

datacache_status datacache_prefetch_start(datacache_cache cache, const datacache_id* ids, uint64_t count,
                                          datacache_prefetch* prefetch) {
    clear(prefetch);
    return with_cache(cache, [&](DataCache& self) {
        if (count > PTRDIFF_MAX / sizeof(datacache_id)) {
            refuse_argument("no array holds " + std::to_string(count) + " ids");
        }

        std::vector<CacheId> wanted;
        wanted.reserve(static_cast<std::size_t>(count));
        for (std::size_t index = 0; index < count; ++index) {
            wanted.push_back(to_id(&required(ids, "the array of ids") + index));
        }

        Prefetch started = self.prefetch(wanted);
        if (prefetch != nullptr) {
            *prefetch = prefetches.insert(std::move(started));
        }
    });
}

datacache_status datacache_prefetch_wait(datacache_prefetch prefetch, datacache_prefetch_result* result) {
    return guarded([&] {
        const PrefetchResult outcome = prefetches.borrow(prefetch)->wait();
        if (result != nullptr) {
            write_struct(from_result(outcome), result);
        }
    });
}

datacache_status datacache_prefetch_cancel(datacache_prefetch prefetch) {
    return guarded([&] { prefetches.borrow(prefetch)->cancel(); });
}

datacache_status datacache_prefetch_release(datacache_prefetch prefetch) {
    return guarded([&] { prefetches.borrow(prefetch).release(); });
}
