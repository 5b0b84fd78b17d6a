#include "handlers/src/chunked/array_locks.hpp"

#include <algorithm>
#include <unordered_map>

namespace datacache::chunked {
namespace {

/// The arrays that have a handle in this process.
struct LockRegistry {
    struct Entry {
        const DataCache* cache;
        std::weak_ptr<ArrayLocks> locks;
    };

    std::mutex mutex;
    std::unordered_multimap<CacheId, Entry> entries;
    std::size_t size_after_pruning = 0;
};

}  // namespace

std::shared_ptr<ArrayLocks> ArrayLocks::of(const DataCache& cache, const CacheId& id) {
    static LockRegistry registry;
    const std::lock_guard lock{registry.mutex};

    const auto [first, last] = registry.entries.equal_range(id);
    auto entry = std::find_if(first, last, [&](const auto& pair) { return pair.second.cache == &cache; });
    if (entry == last) {
        // Pruning here rather than in a destructor lets a static handle outlive the registry.
        if (registry.entries.size() > 2 * registry.size_after_pruning) {
            std::erase_if(registry.entries, [](const auto& pair) { return pair.second.locks.expired(); });
            registry.size_after_pruning = registry.entries.size();
        }
        entry = registry.entries.emplace(id, LockRegistry::Entry{&cache, {}});
    }

    std::shared_ptr<ArrayLocks> locks = entry->second.locks.lock();
    if (!locks) {
        locks = std::make_shared<ArrayLocks>();
        entry->second.locks = locks;
    }
    return locks;
}

ArrayLocks::Lock::Lock(ArrayLocks& locks, Kind kind, std::uint32_t number)
    : locks_{locks}, key_{static_cast<std::uint64_t>(kind) << 32U | number} {
    std::unique_lock lock{locks_.mutex_};
    while (true) {
        const auto holder = std::ranges::find(locks_.holders_, key_, &Holder::key);
        if (holder == locks_.holders_.end()) {
            break;
        }
        if (holder->thread == std::this_thread::get_id()) {
            throw Error{
                ErrorCode::would_deadlock,
                "a source or a listener needs the part of a chunked array that its caller is changing"};
        }
        locks_.released_.wait(lock);
    }
    locks_.holders_.push_back({key_, std::this_thread::get_id()});
}

ArrayLocks::Lock::~Lock() {
    const std::lock_guard lock{locks_.mutex_};
    std::erase_if(locks_.holders_, [this](const Holder& holder) { return holder.key == key_; });
    locks_.released_.notify_all();
}

}  // namespace datacache::chunked
