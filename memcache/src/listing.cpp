// What the cache holds, without loading it: memory, and the disk less what is queued to be erased.
//
// Memory is looked at first. An item leaves it only once it is written, so none slips between the two. The
// disk may miss a record that is being replaced, so the table goes on reporting writes while the disk is
// listed.

#include <algorithm>
#include <deque>
#include <set>
#include <tuple>

#include <datacache/datacache.hpp>

#include "memcache/src/read/reader.hpp"

namespace datacache {
namespace {

using GroupNames = std::set<std::string, std::less<>>;

void add_name(GroupNames& names, std::string_view name) {
    if (!names.contains(name)) {
        names.emplace(name);
    }
}

bool is_listed_before(const CacheId& a, const CacheId& b) noexcept {
    return std::tuple{a.item(), a.persistence()} < std::tuple{b.item(), b.persistence()};
}

}  // namespace

std::optional<ItemInfo> DataCache::info(const CacheId& id) {
    std::optional<ItemInfo> info;
    if (!locate(core(), id, &info).ask_disk) {
        return info;
    }

    const detail::DiskAccess::Lease store{core_->disk};
    const std::unique_ptr<disk::OpenRecord> record = store->open(id);
    return record ? std::optional{detail::info_of(record->info(), ItemState::on_disk)} : std::nullopt;
}

bool DataCache::contains(const CacheId& id) {
    return info(id).has_value();
}

std::vector<std::string> DataCache::groups() {
    GroupNames in_memory;
    GroupNames shrinking;  // Their folders may hold nothing that is still wanted.
    Registration listing = core().parts->table.list(std::nullopt, [&](const CacheId& id, bool exists) {
        add_name(exists ? in_memory : shrinking, id.group());
    });
    for (const std::string& group : core_->parts->writes.groups_to_erase()) {
        shrinking.insert(group);
    }

    GroupNames names;
    if (core_->disk.exists()) {
        core_->disk.lease()->list_groups([&](std::string_view group) {
            if (!shrinking.contains(group)) {
                add_name(names, group);
            }
        });
    }
    listing.reset();

    names.merge(in_memory);
    for (const std::string& group : shrinking) {
        if (!names.contains(group) && !items(group).empty()) {
            names.insert(group);
        }
    }
    return {names.begin(), names.end()};
}

std::vector<CacheId> DataCache::items(std::string_view group) {
    // Unlike a vector, a deque grows under the table's lock with no long pause.
    std::deque<CacheId> in_memory;
    std::deque<CacheId> erased;
    const CacheId checked{group, ""};
    Registration listing = core().parts->table.list(checked.group(), [&](const CacheId& id, bool exists) {
        (exists ? in_memory : erased).push_back(id);
    });
    std::ranges::sort(erased, is_listed_before);

    std::vector<CacheId> ids;
    if (core_->disk.exists() && !core_->parts->writes.is_erasing(group)) {
        core_->disk.lease()->list_items(group, [&](const CacheId& id) {
            if (!std::ranges::binary_search(erased, id, is_listed_before)) {
                ids.push_back(id);
            }
        });
    }
    listing.reset();

    ids.insert(ids.end(), in_memory.begin(), in_memory.end());
    std::ranges::sort(ids, is_listed_before);
    ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
    return ids;
}

}  // namespace datacache
