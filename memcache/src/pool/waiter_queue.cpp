#include "memcache/src/pool/waiter_queue.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace datacache::detail {

WaiterQueue::Waiter::~Waiter() {
    if (has_joined_) {
        const std::lock_guard lock{queue_.mutex_};
        hook_.unlink();
        --queue_.size_;
        ++queue_.changes_;
        queue_.changed_.notify_all();
    }
}

void WaiterQueue::Waiter::join() noexcept {
    has_joined_ = true;
    thread_ = std::this_thread::get_id();
    woken_at_ = queue_.changes_;
    served_seen_ = queue_.served_;
    queue_.waiters_.push_back(*this);
    ++queue_.size_;
}

bool WaiterQueue::Waiter::has_turn() const noexcept {
    bool is_blocked = false;
    for (auto ahead = queue_.waiters_.begin(); &*ahead != this; ++ahead) {
        if (ahead->thread_ == thread_) {
            return true;  // A listener or a handler is allocating inside this thread's own request.
        }
        is_blocked = is_blocked || ahead->blocks_ == Blocks::everybody ||
                     (ahead->blocks_ == Blocks::all_but_reads ? !is_read_ : ahead->looked_at_ < woken_at_);
    }
    return !is_blocked;
}

bool WaiterQueue::Waiter::await_turn(std::chrono::milliseconds time) {
    if (queue_.empty()) {
        return true;
    }

    std::unique_lock lock{queue_.mutex_};
    if (!has_joined_) {
        join();
    }
    if (!has_turn() && !is_read_ && std::exchange(blocks_, Blocks::all_but_reads) != Blocks::all_but_reads) {
        queue_.changed_.notify_all();  // Reads behind this one need not wait for its look.
    }

    const bool may_look = queue_.changed_.wait_for(lock, time, [this] { return has_turn(); });
    look_began_ = queue_.changes_;
    return may_look;
}

void WaiterQueue::Waiter::await_change(Blocks blocks, std::chrono::nanoseconds time) {
    std::unique_lock lock{queue_.mutex_};
    blocks_ = blocks;
    if (!has_joined_) {
        join();
        return;  // A change during its last look may have gone unannounced, so it must look again.
    }

    looked_at_ = look_began_;
    if (&queue_.waiters_.back() != this) {
        queue_.changed_.notify_all();
    }
    queue_.changed_.wait_for(lock, time, [this] { return queue_.changes_ != look_began_; });
    woken_at_ = queue_.changes_;
}

void WaiterQueue::Waiter::stand_aside() {
    const std::lock_guard lock{queue_.mutex_};
    blocks_ = Blocks::nobody;
    looked_at_ = std::numeric_limits<std::uint64_t>::max();
    queue_.changed_.notify_all();
}

bool WaiterQueue::Waiter::is_first() const {
    const std::lock_guard lock{queue_.mutex_};
    return has_joined_ && &queue_.waiters_.front() == this;
}

void WaiterQueue::Waiter::note_served(std::uint64_t bytes) const noexcept {
    if (looked_at_ != 0) {
        queue_.last_served_bytes_ = bytes;
        ++queue_.served_;
    }
}

bool WaiterQueue::Waiter::has_seen_served(std::uint64_t bytes) noexcept {
    const std::uint64_t served = queue_.served_;
    return has_joined_ && std::exchange(served_seen_, served) != served &&
           2 * queue_.last_served_bytes_ >= bytes;
}

bool WaiterQueue::is_blocked() {
    if (empty()) {
        return false;
    }
    const std::lock_guard lock{mutex_};
    return std::any_of(waiters_.begin(), waiters_.end(), [](const Waiter& waiter) {
        return waiter.blocks_ == Blocks::everybody && waiter.thread_ != std::this_thread::get_id();
    });
}

void WaiterQueue::notify() noexcept {
    if (!empty()) {
        const std::lock_guard lock{mutex_};
        ++changes_;
        changed_.notify_all();
    }
}

}  // namespace datacache::detail
