#include "memcache/src/event_queue.hpp"

#include <new>

#include "memcache/internal/errors.hpp"
#include "memcache/src/inside_cache.hpp"

namespace datacache {

std::string_view to_string(GroupEvent::Kind kind) noexcept {
    switch (kind) {
        case GroupEvent::Kind::stored:
            return "stored";
        case GroupEvent::Kind::swept:
            return "swept";
        case GroupEvent::Kind::expired:
            return "expired";
        case GroupEvent::Kind::forgotten:
            return "forgotten";
    }
    return "unknown";
}

namespace detail {

void EventQueue::post(GroupEvent::Kind kind, std::string_view group, std::uint64_t items) noexcept {
    if (!options_.on_event) {
        return;
    }

    const Clock::WallTime now = options_.clock->wall();
    try {
        const InsideCache inside;
        const std::lock_guard lock{mutex_};
        if (const auto last = last_of_group_.find(group);
            last != last_of_group_.end() && waiting_[last->second].kind == kind) {
            waiting_[last->second].items += items;
            waiting_[last->second].time = now;
            return;
        }
        waiting_.push_back({kind, std::string{group}, items, now});
        last_of_group_[std::string{group}] = waiting_.size() - 1;
    } catch (const std::bad_alloc&) {
        // What the event is about has happened, and must not fail for the want of a report.
    }
    reporter_.wake();
}

void EventQueue::report() noexcept {
    std::vector<GroupEvent> events;
    {
        const std::lock_guard lock{mutex_};
        events.swap(waiting_);
        last_of_group_.clear();
    }
    for (const GroupEvent& event : events) {
        call_quietly(options_.on_event, event);
    }
}

}  // namespace detail
}  // namespace datacache
