#pragma once

#include <chrono>
#include <optional>

#include "memcache/src/pool/reclaimer.hpp"

namespace datacache::detail {

/// The background work, on two threads that sleep when there is none. One drains the write queue. The other
/// trims idle pools, enforces expiry and the marks, and has the disk scan, sweep and compact, a step at a
/// time.
class PoolGuard {
public:
    PoolGuard(const Options& options, SharedParts& parts, DiskAccess& disk, Reclaimer& reclaimer) noexcept
        : options_{options}, parts_{parts}, disk_{disk}, reclaimer_{reclaimer} {}

    /// Throws Error (out_of_memory) if the system refuses a thread.
    void start();
    void stop() noexcept;

private:
    // Each does one step, and returns how soon it has another.
    [[nodiscard]] Delay write_batch();
    [[nodiscard]] Delay maintain_disk();
    [[nodiscard]] Delay follow_others();

    template <class Step>
    [[nodiscard]] Delay attempt(const Step& step) const noexcept;
    void run(Batch& batch) const noexcept;
    void run_announced(Batch& batch, disk::ChangeJournal& journal) const noexcept;
    void report_failures(const Batch& batch) const noexcept;

    const Options& options_;
    SharedParts& parts_;
    DiskAccess& disk_;
    Reclaimer& reclaimer_;

    // Only the second thread uses these.
    std::optional<std::chrono::steady_clock::time_point> maintain_at_;
    std::chrono::steady_clock::time_point follow_at_;
    bool maintenance_failed_ = false;
};

}  // namespace datacache::detail
