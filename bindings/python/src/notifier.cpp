#include "bindings/python/src/notifier.hpp"

#include <sys/eventfd.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::python {

Notifier::Notifier() : event_{::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)} {
    if (!event_) {
        throw Error{ErrorCode::io_error, "cannot make an eventfd: " + std::generic_category().message(errno)};
    }
}

void Notifier::post(std::uint64_t number) {
    const std::lock_guard lock{mutex_};
    if (posted_.insert(number).second && posted_.size() == 1) {
        ::eventfd_write(event_.get(), 1);
    }
}

std::set<std::uint64_t> Notifier::take() {
    const std::lock_guard lock{mutex_};
    eventfd_t count = 0;
    ::eventfd_read(event_.get(), &count);
    return std::exchange(posted_, {});
}

}  // namespace datacache::python
