#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <mutex>

#include "memcache/src/disk_access.hpp"
#include "memcache/src/pool/allocator.hpp"

namespace datacache::detail {

/// Makes the cache smaller for reasons other than an allocation: a request, a new limit, the machine's
/// pressure, the high mark, or the disk's need for a larger share. Thread-safe.
class Reclaimer {
public:
    Reclaimer(SharedParts& parts, DiskAccess& disk, Allocator& allocator);

    /// The part of a budget that the disk starts with.
    [[nodiscard]] static std::size_t base_allowance(std::uint64_t limit_bytes) noexcept;

    void trim();
    void set_limit(std::uint64_t bytes);

    /// Frees the cache's own memory, then asks the listeners. With `Unwritten::skip` it allocates nothing.
    std::size_t alert(std::size_t bytes, Unwritten unwritten);

    void set_system_pressure(Pressure level);
    void set_host_pressure(Pressure level);

    /// The PoolGuard's share of the work. Returns how soon to call again.
    [[nodiscard]] Delay tend();

private:
    void respond_to_pressure();
    void fit_allowance();
    [[nodiscard]] std::size_t wanted_allowance() const noexcept;

    SharedParts& parts_;
    DiskAccess& disk_;
    Allocator& allocator_;
    std::atomic<bool> above_low_mark_{false};

    std::mutex pressure_mutex_;
    Pressure system_pressure_ = Pressure::none;
    Pressure host_pressure_ = Pressure::none;
    std::chrono::milliseconds host_pressure_end_{};

    std::mutex allowance_mutex_;  ///< Held while the store changes to a new allowance.
    std::atomic<std::size_t> allowance_bytes_{0};
};

}  // namespace datacache::detail
