// DataCache::install_new_handler. A std::new_handler is one for the process and takes no argument, which
// makes this the library's only shared state. It exists only for a program that opts in.

#include <mutex>
#include <new>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/core.hpp"

namespace datacache {
namespace {

/// The handler is not told the size that failed. `new` calls it again until there is enough.
constexpr std::size_t alert_bytes = 4 << 20;

struct Installation {
    std::mutex mutex;
    std::weak_ptr<detail::Core> core;
    std::new_handler previous = nullptr;
    bool installed = false;
};

constinit Installation installation;
constinit thread_local bool is_handling = false;

void on_new_failure() {
    std::unique_lock lock{installation.mutex};
    const std::shared_ptr<detail::Core> core = installation.core.lock();
    const std::new_handler previous = installation.previous;
    lock.unlock();

    // From inside the cache, its locks may be held: neither it nor a listener, which may call it, can run.
    if (core && !core->parts->fork.is_inherited() && !detail::InsideCache::now() && !is_handling) {
        is_handling = true;
        const std::size_t freed = core->reclaimer.alert(alert_bytes, detail::Unwritten::skip);
        is_handling = false;
        if (freed > 0) {
            return;
        }
    }

    if (previous == nullptr) {
        throw std::bad_alloc{};
    }
    previous();
}

void uninstall() noexcept {
    const std::lock_guard lock{installation.mutex};
    if (std::get_new_handler() == &on_new_failure) {
        std::set_new_handler(installation.previous);
    }
    installation.core.reset();
    installation.installed = false;
}

}  // namespace

Registration DataCache::install_new_handler() {
    core().require_open();
    if (const std::lock_guard lock{installation.mutex}; !std::exchange(installation.installed, true)) {
        installation.core = core_;
        if (const std::new_handler previous = std::set_new_handler(&on_new_failure);
            previous != &on_new_failure) {
            installation.previous = previous;
        }
        return Registration{&uninstall};
    }
    throw Error{ErrorCode::invalid_argument, "a cache's new_handler is installed already"};
}

}  // namespace datacache
