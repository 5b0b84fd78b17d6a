#pragma once

#include <set>
#include <string>
#include <string_view>

#include "memcache/src/disk/store.hpp"

namespace datacache::detail {

/// Tells the disk which groups are in use, for the order of its sweep. Used under the table's lock.
class GroupUse {
public:
    /// Null while there is no disk.
    void set_store(disk::Store* store) noexcept { store_ = store; }

    void touch(const CacheId& id) noexcept {
        if (store_ == nullptr) {
            return;
        }
        store_->touch(id);
        if (const auto found = released_.find(id.group()); found != released_.end()) {
            released_.erase(found);
        }
    }

    void release(std::string_view group, bool writes_pending) {
        if (store_ == nullptr) {
            return;
        }
        store_->release_group(group);
        if (writes_pending) {
            released_.emplace(group);
        }
    }

    /// A write touches its group, though the item may have been added before the group's release.
    void after_batch(bool writes_pending) noexcept {
        for (const std::string& group : released_) {
            store_->release_group(group);
        }
        if (!writes_pending) {
            released_.clear();
        }
    }

private:
    disk::Store* store_ = nullptr;
    std::set<std::string, std::less<>> released_;
};

}  // namespace datacache::detail
