#include "memcache/src/disk/state/change_mutex.hpp"

namespace datacache::disk {

void ChangeMutex::lock() {
    std::unique_lock lock{mutex_};
    if (holder_ != std::this_thread::get_id()) {
        const std::uint64_t ticket = next_ticket_++;
        turn_passed_.wait(lock, [&] { return serving_ == ticket; });
        holder_ = std::this_thread::get_id();
    }
    ++depth_;
}

bool ChangeMutex::try_lock() {
    const std::lock_guard lock{mutex_};
    if (holder_ != std::this_thread::get_id()) {
        if (serving_ != next_ticket_) {
            return false;
        }
        ++next_ticket_;
        holder_ = std::this_thread::get_id();
    }
    ++depth_;
    return true;
}

void ChangeMutex::unlock() noexcept {
    const std::lock_guard lock{mutex_};
    if (--depth_ == 0) {
        holder_ = {};
        ++serving_;
        turn_passed_.notify_all();
    }
}

bool ChangeMutex::is_held_by_this_thread() const {
    const std::lock_guard lock{mutex_};
    return holder_ == std::this_thread::get_id();
}

std::size_t ChangeMutex::waiters() const {
    const std::lock_guard lock{mutex_};
    return static_cast<std::size_t>(next_ticket_ - serving_) - (depth_ != 0 ? 1U : 0U);
}

}  // namespace datacache::disk
