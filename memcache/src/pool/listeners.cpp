#include "memcache/src/pool/listeners.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include <datacache/error.hpp>

#include "memcache/src/inside_cache.hpp"

namespace datacache::detail {

Registration Listeners::add(MemoryListener listener) {
    if (!listener) {
        throw Error{ErrorCode::invalid_argument, "a memory listener cannot be empty"};
    }
    const auto shared = std::make_shared<const MemoryListener>(std::move(listener));

    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    const Cursor number = ++last_added_;
    std::function<void()> end = [self = shared_from_this(), number] { self->remove(number); };
    listeners_.emplace(number, shared);
    return Registration{std::move(end)};
}

void Listeners::remove(Cursor listener) noexcept {
    if (fork_.is_inherited()) {
        return;
    }

    decltype(listeners_)::node_type destroyed_after_unlocking;
    std::unique_lock lock{mutex_};
    destroyed_after_unlocking = listeners_.extract(listener);

    for (auto call = calls_.begin(); call != calls_.end();) {
        if (call->listener != listener || waits_->would_deadlock(call->thread)) {
            ++call;
            continue;
        }

        try {
            std::atomic<bool> ended{false};
            const std::thread::id caller = call->thread;
            const Waits::Edge edge{*waits_, {&caller, 1}, ended, "the listener"};
            call->ended = &ended;
            call_ended_.wait(lock, [&ended] { return ended.load(); });
        } catch (...) {
            // It has just begun to wait for this thread, and is passed over next time.
        }
        call = calls_.begin();
    }
}

bool Listeners::is_running_here(Cursor listener) const noexcept {
    return std::any_of(calls_.begin(), calls_.end(), [listener](const Call& call) {
        return call.listener == listener && call.thread == std::this_thread::get_id();
    });
}

std::optional<std::size_t> Listeners::call_next(Cursor& cursor, std::uint64_t bytes) noexcept {
    std::unique_lock lock{mutex_};
    const auto next = std::find_if(listeners_.upper_bound(cursor), listeners_.end(),
                                   [this](const auto& entry) { return !is_running_here(entry.first); });
    if (next == listeners_.end()) {
        return std::nullopt;
    }

    cursor = next->first;
    std::shared_ptr<const MemoryListener> listener = next->second;
    Call call{.listener = cursor};
    calls_.push_back(call);
    lock.unlock();

    std::size_t freed = 0;
    try {
        const std::uint64_t most = std::numeric_limits<std::size_t>::max();
        freed = (*listener)(static_cast<std::size_t>(std::min(bytes, most)));
    } catch (...) {
        // It freed nothing, and the next one may.
    }
    listener.reset();

    lock.lock();
    call.hook.unlink();
    if (call.ended != nullptr) {
        *call.ended = true;
        call_ended_.notify_all();
    }
    return freed;
}

}  // namespace datacache::detail
