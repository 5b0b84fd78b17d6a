// DataCache::forget_group and purge, which leave nothing in the files of what has been removed.

#include <datacache/datacache.hpp>

#include "memcache/src/core.hpp"

namespace datacache {

void DataCache::purge(std::span<const std::string> groups) {
    core().require_open();
    core_->disk.require_writable();

    // Unlike `flush`, this leaves the report of an item that was lost for the caller who added it.
    if (const std::optional<Error> failure = core_->parts->writes.flush()) {
        throw Error{*failure};
    }
    if (core_->disk.exists()) {
        core_->disk.lease()->purge(groups);
    }
}

void DataCache::forget_group(std::string_view group) {
    const std::vector<std::string> groups{std::string{group}};
    const std::size_t count = core().options.on_event ? items(group).size() : 0;
    remove_group(group);
    purge(groups);
    core_->disk.events().post(GroupEvent::Kind::forgotten, group, count);
}

}  // namespace datacache
