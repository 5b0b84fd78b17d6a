#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// Counts the disk again for a read-only store, whose totals miss what a writer has changed since the scan.
/// `step` needs Context::change_mutex; the rest are for any thread.
class Recount {
public:
    Recount(Context& context, Layouts& layouts) noexcept : context_{&context}, layouts_{&layouts} {}

    /// It is ignored soon after a count, so that counting takes a small share of the time, and by a cache
    /// that shares the directory, whose totals follow the writers anyway.
    void request();

    /// Measures one folder. Returns false if there was nothing to do.
    bool step();

    /// Those of the last count that ended, if any has.
    [[nodiscard]] std::optional<Totals> totals() const;

private:
    void finish();

    Context* context_;
    Layouts* layouts_;
    std::atomic<bool> is_requested_{false};

    // The count that is under way.
    std::optional<Due> started_;
    std::size_t persistence_index_ = 0;
    std::unique_ptr<platform::DirectoryReader> reader_;
    Totals partial_;

    mutable std::mutex mutex_;
    std::optional<Totals> totals_;
    Due resting_until_ = Due::min();
};

}  // namespace datacache::disk
