#include "memcache/internal/waits.hpp"

#include <string>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::detail {

Waits::Edge::Edge(Waits& waits, std::thread::id awaited, const std::atomic<bool>& over, const char* what)
    : waits_{waits}, awaited_{awaited}, over_{over} {
    if (const std::lock_guard lock{waits_.mutex_}; !waits_.leads_here(awaited)) {
        older_ = std::exchange(waits_.newest_, this);
        return;
    }
    throw Error{ErrorCode::would_deadlock,
                std::string{"cannot wait for "} + what + ", which is itself waiting for this call to return"};
}

Waits::Edge::~Edge() {
    const std::lock_guard lock{waits_.mutex_};
    Edge** link = &waits_.newest_;
    while (*link != this) {
        link = &(*link)->older_;
    }
    *link = older_;
}

bool Waits::would_deadlock(std::thread::id thread) {
    const std::lock_guard lock{mutex_};
    return leads_here(thread);
}

bool Waits::leads_here(std::thread::id thread) const noexcept {
    // No edge that would close a cycle is ever added, so this ends.
    while (thread != std::this_thread::get_id()) {
        const Edge* next = newest_;
        while (next != nullptr && (next->waiter_ != thread || next->over_)) {
            next = next->older_;
        }
        if (next == nullptr) {
            return false;
        }
        thread = next->awaited_;
    }
    return true;
}

}  // namespace datacache::detail
