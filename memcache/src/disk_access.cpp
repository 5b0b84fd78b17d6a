#include "memcache/src/disk_access.hpp"

#include <utility>

#include "memcache/internal/errors.hpp"

namespace datacache::detail {

DiskAccess::Lease::Lease(DiskAccess& disk) : disk_{disk} {
    const std::lock_guard lock{disk_.mutex_};
    if (disk_.closing_) {
        throw closed_error();
    }
    disk_.leases_.push_back(*this);
}

DiskAccess::Lease::Lease(DiskAccess& disk, std::nothrow_t /*tag*/) noexcept : disk_{disk} {
    const std::lock_guard lock{disk_.mutex_};
    disk_.leases_.push_back(*this);
}

DiskAccess::Lease::~Lease() {
    const std::lock_guard lock{disk_.mutex_};
    hook_.unlink();
    disk_.lease_ended_.notify_all();
}

DiskAccess::DiskAccess(const Options& options, std::size_t allowance_bytes, Workers& guard)
    : guard_{guard}, read_only_{options.read_only}, events_{options, guard} {
    if (!options.directory.empty()) {
        Options for_store = options;
        if (options.on_event) {
            for_store.on_event = [this](const GroupEvent& event) {
                events_.post(event.kind, event.group, event.items);
            };
        }
        store_ = disk::open_store(for_store, allowance_bytes, [this] { request_maintenance(); });
    }
}

void DiskAccess::request_maintenance() noexcept {
    maintenance_wanted_ = true;
    guard_.wake();
}

void DiskAccess::require_writable(Persistence persistence) const {
    // A read-only opener has no temporary folder, so such an id is its own affair.
    if (read_only_ && persistence != Persistence::temporary) {
        throw Error{ErrorCode::read_only, "the cache was opened read-only"};
    }
}

std::vector<std::thread::id> DiskAccess::leaseholders() {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    std::vector<std::thread::id> threads;
    for (const Lease& lease : leases_) {
        threads.push_back(lease.thread_);
    }
    return threads;
}

void DiskAccess::close() noexcept {
    const InsideCache inside;
    std::unique_lock lock{mutex_};
    const bool was_open = !std::exchange(closing_, true);
    lease_ended_.wait(lock, [this] { return leases_.empty(); });
    if (store_ && was_open) {
        store_->close();
    }
}

}  // namespace datacache::detail
