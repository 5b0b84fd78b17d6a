#include "memcache/src/disk/log/log_cache.hpp"

namespace datacache::disk {
namespace {

/// A slot, its log, and the index entries that no run has yet.
constexpr std::size_t open_log_bytes = 2 << 10;

constexpr std::size_t max_open_logs = FileLimit::usual;

}  // namespace

std::shared_ptr<LogSlot> LogCache::slot(const std::string& path, bool durable) {
    Slots evicted;
    const std::lock_guard lock{mutex_};
    if (const auto found = by_path_.find(path); found != by_path_.end()) {
        slots_.splice(slots_.begin(), slots_, found->second);
        return slots_.front();
    }

    evicted = evict_down_to(std::min(capacity_, context_->file_limit.get()) - 1);
    Slots added{std::make_shared<LogSlot>(*context_, path, durable)};
    by_path_.emplace(added.front()->path(), added.begin());
    slots_.splice(slots_.begin(), added);
    context_->memory += open_log_bytes;
    return slots_.front();
}

void LogCache::limit_unsettled() {
    const auto is_stuck = [](const std::shared_ptr<LogSlot>& slot) {
        return slot.use_count() == 1 && !slot->is_idle();
    };

    std::unique_lock lock{mutex_};
    if (slots_.size() <= max_open_logs ||
        static_cast<std::size_t>(std::ranges::count_if(slots_, is_stuck)) < max_open_logs) {
        return;
    }

    // They take turns, so that one which fails for good does not hold up the rest.
    const auto oldest = std::find_if(slots_.rbegin(), slots_.rend(), is_stuck);
    if (oldest != slots_.rend()) {
        slots_.splice(slots_.begin(), slots_, std::prev(oldest.base()));
        const std::shared_ptr<LogSlot> slot = slots_.front();
        lock.unlock();
        static_cast<void>(slot->get_for_change());
    }
}

std::size_t LogCache::capacity() const {
    const std::lock_guard lock{mutex_};
    return std::min(capacity_, context_->file_limit.get());
}

void LogCache::set_capacity(std::size_t bytes) {
    Slots evicted;
    const std::lock_guard lock{mutex_};
    capacity_ = std::clamp<std::size_t>(bytes / open_log_bytes, 1, max_open_logs);
    evicted = evict_down_to(capacity_);
}

void LogCache::trim() {
    Slots evicted;
    const std::lock_guard lock{mutex_};
    evicted = evict_down_to(0);
}

void LogCache::forget(std::string_view prefix) {
    std::unique_lock lock{mutex_};
    Slots replaced;
    for (const std::shared_ptr<LogSlot>& slot : slots_) {
        if (slot->path().starts_with(prefix)) {
            replaced.push_back(slot);
        }
    }
    lock.unlock();

    for (const std::shared_ptr<LogSlot>& slot : replaced) {
        slot->forget();
    }
}

bool LogCache::is_settled() const {
    const std::lock_guard lock{mutex_};
    return std::ranges::all_of(slots_, &LogSlot::is_settled);
}

LogCache::Slots LogCache::evict_down_to(std::size_t count) {
    Slots evicted;
    for (auto after = slots_.end(); slots_.size() > count && after != slots_.begin();) {
        const auto slot = std::prev(after);
        if (slot->use_count() == 1 && (*slot)->is_idle()) {
            by_path_.erase((*slot)->path());
            evicted.splice(evicted.end(), slots_, slot);
            context_->memory -= open_log_bytes;
        } else {
            after = slot;
        }
    }
    return evicted;
}

}  // namespace datacache::disk
