#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "memcache/src/disk_access.hpp"
#include "memcache/src/listeners.hpp"
#include "memcache/src/shedding.hpp"

namespace datacache::detail {

/// Makes the cache smaller for reasons other than an allocation: a request, a new limit, the machine's
/// pressure, the high mark, or the disk's need for a larger share. Its fields are guarded by the cache's
/// lock.
class Reclaimer {
public:
    Reclaimer(Memory& memory, DiskAccess& disk, Listeners& listeners);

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
    void respond_to_pressure(Lock& lock);
    void shed_above_marks(Lock& lock);
    void fit_allowance(Lock& lock);
    [[nodiscard]] std::size_t wanted_allowance() const noexcept;

    Memory& memory_;
    DiskAccess& disk_;
    Listeners& listeners_;

    Pressure system_pressure_ = Pressure::none;
    Pressure host_pressure_ = Pressure::none;
    std::chrono::milliseconds host_pressure_end_{};
    std::size_t allowance_bytes_ = 0;
    bool changing_allowance_ = false;
    bool above_low_mark_ = false;
};

}  // namespace datacache::detail
