#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "memcache/src/disk/format/appender.hpp"
#include "memcache/src/disk/state/memory_plan.hpp"
#include "memcache/src/disk/state/timeline.hpp"

namespace datacache::disk {

/// When items were last read, for as many as fit: the oldest are forgotten first. Thread-safe.
class UseTable {
public:
    UseTable(Timeline& time, MemoryGauge& gauge) noexcept : time_{&time}, gauge_{&gauge} {}

    /// Until this, it takes no memory and records nothing.
    void enable();
    void set_capacity(std::size_t bytes);

    /// Allocates nothing.
    void touch(std::uint64_t id_hash) noexcept;
    [[nodiscard]] std::optional<std::int64_t> last_used(std::uint64_t id_hash) const;

    [[nodiscard]] bool has_unsaved() const noexcept { return unsaved_; }
    void save(Appender& out);

    /// Adds what `save` wrote, up to any damage.
    void load(File& file);

private:
    struct Use {
        std::uint64_t id_hash = 0;
        std::int64_t stamp_ns = 0;  ///< 0 in a free slot.
    };

    [[nodiscard]] std::size_t set_of(std::uint64_t id_hash) const noexcept;
    void record(const Use& use) noexcept;
    void reallocate();

    Timeline* time_;
    MemoryGauge* gauge_;
    std::atomic<bool> enabled_{false};
    std::atomic<bool> unsaved_{false};
    mutable std::mutex mutex_;  // No I/O happens under it.
    std::size_t capacity_ = 0;
    std::vector<Use> uses_;
};

}  // namespace datacache::disk
