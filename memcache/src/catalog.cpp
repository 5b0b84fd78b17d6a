#include "memcache/src/catalog.hpp"

#include <algorithm>
#include <set>
#include <tuple>
#include <unordered_set>

#include "memcache/src/reader.hpp"

namespace datacache::detail {
namespace {

using GroupNames = std::set<std::string, std::less<>>;

void add_name(GroupNames& names, std::string_view name) {
    if (!names.contains(name)) {
        names.emplace(name);
    }
}

ItemInfo info_of(const Item& item, std::chrono::milliseconds now) {
    return {.type = item.type->name,
            .size_bytes = item.type->element ? item.array_bytes : item.payload_bytes,
            .state = item.state,
            .priority = item.priority,
            .expires_in = item.expires ? std::optional{item.deadline - now} : std::nullopt,
            .metadata = item.metadata.empty() ? std::string{} : item.metadata.front()};
}

ItemInfo info_of(const disk::RecordInfo& record) {
    return {.type = record.type,
            .size_bytes = parse_array_type(record.type) ? record.payload_bytes : record.memory_bytes,
            .state = ItemState::on_disk,
            .priority = record.priority,
            .expires_in = record.expires_in,
            .metadata = record.metadata};
}

}  // namespace

std::optional<ItemInfo> Catalog::info(const CacheId& id) {
    {
        Lock lock{memory_};
        const Whereabouts where = locate(memory_, lock, disk_, id);
        if (where.resident != nullptr) {
            return info_of(*where.resident, memory_.clock->steady());
        }
        if (!where.ask_disk) {
            return std::nullopt;
        }
    }

    const DiskAccess::Lease store{disk_};
    const std::unique_ptr<disk::OpenRecord> record = store->open(id);
    return record ? std::optional{info_of(record->info())} : std::nullopt;
}

std::vector<std::string> Catalog::groups() {
    GroupNames names;
    GroupNames shrinking;  // Their folders may hold nothing that is still wanted.
    {
        const Lock lock{memory_};
        memory_.require_open();
        memory_.residents.expire();
        memory_.residents.index().for_each([&](const Item& item) { add_name(names, item.id.group()); });
        memory_.writes.for_each_erasure([&](const CacheId& id) { add_name(shrinking, id.group()); });
        memory_.writes.for_each_group_erasure([&](std::string_view group) { add_name(shrinking, group); });
    }

    if (disk_.exists()) {
        disk_.lease()->list_groups([&](std::string_view group) {
            if (!shrinking.contains(group)) {
                add_name(names, group);
            }
        });
    }
    for (const std::string& group : shrinking) {
        if (!names.contains(group) && !items(group).empty()) {
            names.insert(group);
        }
    }
    return {names.begin(), names.end()};
}

std::vector<CacheId> Catalog::items(std::string_view group) {
    std::vector<CacheId> ids;
    std::unordered_set<CacheId> erased;
    bool ask_disk = false;
    {
        const Lock lock{memory_};
        memory_.require_open();
        memory_.residents.expire();
        memory_.residents.index().for_each_in_group(group, [&](const Item& item) { ids.push_back(item.id); });
        memory_.writes.for_each_erasure([&](const CacheId& id) {
            if (id.group() == group) {
                erased.insert(id);
            }
        });
        ask_disk = disk_.exists() && !memory_.writes.is_erasing_group(group);
    }

    if (ask_disk) {
        disk_.lease()->list_items(group, [&](const CacheId& id) {
            if (!erased.contains(id)) {
                ids.push_back(id);
            }
        });
    }

    std::sort(ids.begin(), ids.end(), [](const CacheId& a, const CacheId& b) {
        return std::tuple{a.item(), a.persistence()} < std::tuple{b.item(), b.persistence()};
    });
    ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
    return ids;
}

}  // namespace datacache::detail
