#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <new>
#include <thread>
#include <vector>

#include <datacache/options.hpp>

#include "memcache/internal/workers.hpp"
#include "memcache/src/disk/store.hpp"
#include "memcache/src/event_queue.hpp"
#include "memcache/src/inside_cache.hpp"
#include "memcache/src/intrusive.hpp"

namespace datacache::detail {

/// The cache's Store, if it has one. Any thread may use it through a Lease, and closing waits for those.
class DiskAccess {
public:
    class Lease {
    public:
        /// Throws Error (closed).
        explicit Lease(DiskAccess& disk);

        /// Only keeps the store from being half closed, for destroying what came from it.
        Lease(DiskAccess& disk, std::nothrow_t /*tag*/) noexcept;
        ~Lease();

        Lease(const Lease&) = delete;
        Lease& operator=(const Lease&) = delete;

        disk::Store& operator*() const noexcept { return *disk_.store_; }
        disk::Store* operator->() const noexcept { return disk_.store_.get(); }

    private:
        friend DiskAccess;

        DiskAccess& disk_;
        InsideCache inside_;
        std::thread::id thread_ = std::this_thread::get_id();
        ListHook hook_;
    };

    /// `guard` is woken when the store wants maintenance.
    DiskAccess(const Options& options, std::size_t allowance_bytes, Workers& guard);

    [[nodiscard]] bool exists() const noexcept { return store_ != nullptr; }
    [[nodiscard]] bool is_writable() const noexcept { return exists() && !read_only_; }

    /// Throws Error (read_only) if a change to this id would have to reach a read-only disk.
    void require_writable(Persistence persistence = Persistence::permanent) const;

    /// Throws Error (closed).
    [[nodiscard]] Lease lease() { return Lease{*this}; }

    /// For those calls that the Store allows at any time. Null if there is no disk.
    [[nodiscard]] disk::Store* store() const noexcept { return store_.get(); }

    [[nodiscard]] EventQueue& events() noexcept { return events_; }

    /// Null unless the directory is shared. It may be used at any time too.
    [[nodiscard]] disk::Sharing* sharing() const noexcept { return store_ ? store_->sharing() : nullptr; }

    void request_maintenance() noexcept;
    [[nodiscard]] bool take_maintenance_request() noexcept { return maintenance_wanted_.exchange(false); }
    [[nodiscard]] std::vector<std::thread::id> leaseholders();

    void close() noexcept;

private:
    std::atomic<bool> maintenance_wanted_{true};
    Workers& guard_;
    bool read_only_;
    EventQueue events_;
    std::unique_ptr<disk::Store> store_;

    std::mutex mutex_;
    std::condition_variable lease_ended_;
    List<Lease, &Lease::hook_> leases_;
    bool closing_ = false;
};

}  // namespace datacache::detail
