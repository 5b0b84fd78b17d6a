#include "platform/src/files/close_on_fork.hpp"

#include <pthread.h>

#include <mutex>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::platform {
namespace {

/// Held across each fork, so that the child finds the list whole.
constinit std::mutex close_on_fork_mutex;
constinit CloseOnFork* first_to_close = nullptr;

}  // namespace

CloseOnFork::CloseOnFork(Descriptor& descriptor, const std::function<Descriptor()>& open)
    : descriptor_{&descriptor} {
    [[maybe_unused]] static const bool installed = [] {
        if (::pthread_atfork([] { close_on_fork_mutex.lock(); }, [] { close_on_fork_mutex.unlock(); },
                             close_all_in_child) != 0) {
            throw Error{ErrorCode::out_of_memory, "cannot install a fork handler"};
        }
        return true;
    }();

    const std::lock_guard lock{close_on_fork_mutex};
    if (open) {
        descriptor = open();
    }
    next_ = std::exchange(first_to_close, this);
}

CloseOnFork::~CloseOnFork() {
    const std::lock_guard lock{close_on_fork_mutex};
    CloseOnFork** link = &first_to_close;
    while (*link != this) {
        link = &(*link)->next_;
    }
    *link = next_;
}

void CloseOnFork::close_all_in_child() noexcept {
    for (const CloseOnFork* entry = first_to_close; entry != nullptr; entry = entry->next_) {
        *entry->descriptor_ = Descriptor{};
    }
    close_on_fork_mutex.unlock();
}

}  // namespace datacache::platform
