#include "memcache/internal/waits.hpp"

#include <string>
#include <utility>

#include <datacache/error.hpp>

#include "memcache/internal/interruption.hpp"

namespace datacache::detail {

Waits::Edge::Edge(Waits& waits, Threads awaited, const std::atomic<bool>& over, const char* what)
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
    return leads_here({&thread, 1});
}

bool Waits::leads_here(Threads threads) const noexcept {
    // No edge that would close a cycle is ever added, so the recursion ends.
    for (const std::thread::id thread : threads) {
        if (thread == std::this_thread::get_id()) {
            return true;
        }
        for (const Edge* edge = newest_; edge != nullptr; edge = edge->older_) {
            if (edge->waiter_ == thread && !edge->over_ && leads_here(edge->awaited_)) {
                return true;
            }
        }
    }
    return false;
}

void Completion::complete() noexcept {
    const std::lock_guard lock{mutex_};
    complete_ = true;
    changed_.notify_all();
}

bool Completion::wait(Waits& waits, Threads workers, const char* what, const std::stop_token& stop) {
    const Waits::Edge edge{waits, complete_ ? Threads{} : workers, complete_, what};
    const std::stop_callback wake{stop, [this] {
                                      const std::lock_guard lock{mutex_};
                                      changed_.notify_all();
                                  }};

    std::unique_lock lock{mutex_};
    changed_.wait(lock, [&] { return complete_ || stop.stop_requested(); });
    return complete_;
}

bool Completion::wait_interruptibly(Waits& waits, Threads workers, const char* what,
                                    const std::stop_token& stop) {
    while (Interruptible::is_active() && !complete_ && !stop.stop_requested()) {
        {
            const Waits::Edge edge{waits, workers, complete_, what};
            std::unique_lock lock{mutex_};
            changed_.wait_for(lock, Interruptible::interval, [this] { return complete_.load(); });
        }
        Interruptible::check();
    }
    return wait(waits, workers, what, stop);
}

}  // namespace datacache::detail
