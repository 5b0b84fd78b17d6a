#pragma once

#include <atomic>
#include <chrono>
#include <optional>
#include <thread>

#include "memcache/src/reclaimer.hpp"

namespace datacache::detail {

/// The background thread: it drains the write queue, trims idle pools, enforces expiry, and gives the disk
/// its turns to scan, sweep and compact. It sleeps when there is no work.
class PoolGuard {
public:
    PoolGuard(Memory& memory, const Options& options, DiskAccess& disk, Reclaimer& reclaimer);
    ~PoolGuard() { stop(); }

    PoolGuard(const PoolGuard&) = delete;
    PoolGuard& operator=(const PoolGuard&) = delete;

    void stop() noexcept;

private:
    void run() noexcept;

    // Each does one step, and returns how soon it has another.
    [[nodiscard]] Delay write_batch();
    [[nodiscard]] Delay maintain_disk();

    void report_failures(const Batch& batch) const noexcept;

    Memory& memory_;
    const Options& options_;
    DiskAccess& disk_;
    Reclaimer& reclaimer_;

    std::optional<std::chrono::steady_clock::time_point> maintain_at_;
    bool disk_changed_ = false;
    bool maintenance_failed_ = false;
    std::atomic<bool> stopping_{false};
    std::thread thread_;
};

}  // namespace datacache::detail
