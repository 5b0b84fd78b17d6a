#include "memcache/src/disk/log/group_log_cache.hpp"

#include <iterator>
#include <string>

namespace datacache::disk {

std::shared_ptr<GroupLog> GroupLogCache::log_of(const Folder& folder) {
    const std::lock_guard lock{mutex_};
    if (const auto found = by_path_.find(folder.path); found != by_path_.end()) {
        logs_.splice(logs_.begin(), logs_, found->second);
        return logs_.front();
    }

    evict_down_to(segments_.capacity() - 1);
    Logs added{std::make_shared<GroupLog>(*context_, segments_, folder)};
    by_path_.emplace(added.front()->folder().path, added.begin());
    logs_.splice(logs_.begin(), added);
    return logs_.front();
}

void GroupLogCache::set_capacity(std::size_t bytes) {
    segments_.set_capacity(bytes / 4 * 3);
    const std::lock_guard lock{mutex_};
    evict_down_to(segments_.capacity());
}

void GroupLogCache::trim() {
    segments_.trim();
    const std::lock_guard lock{mutex_};
    evict_down_to(0);
}

void GroupLogCache::forget(std::string_view path) {
    const std::string prefix = std::string{path} + '/';
    segments_.forget(prefix);

    std::unique_lock lock{mutex_};
    Logs replaced;
    for (const std::shared_ptr<GroupLog>& log : logs_) {
        if (log->segments_path().starts_with(prefix)) {
            replaced.push_back(log);
        }
    }
    lock.unlock();

    for (const std::shared_ptr<GroupLog>& log : replaced) {
        log->forget();
    }
}

void GroupLogCache::evict_down_to(std::size_t count) noexcept {
    for (auto after = logs_.end(); logs_.size() > count && after != logs_.begin();) {
        if (const auto log = std::prev(after); log->use_count() == 1) {
            by_path_.erase((*log)->folder().path);
            logs_.erase(log);
        } else {
            after = log;
        }
    }
}

}  // namespace datacache::disk
