#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>

#include <datacache/pressure.hpp>

namespace datacache::platform {

/// The memory of the machine, or of one cgroup that has a limit.
struct MemoryReading {
    std::uint64_t limit_bytes = 0;
    std::uint64_t available_bytes = 0;  ///< Free, or a cache that the kernel can drop.

    /// The share of the last ten seconds in which some tasks, and all of them, waited for memory (PSI).
    double some_stalled_percent = 0;
    double all_stalled_percent = 0;
};

/// Whether memory is short enough to be worth watching closely. Stalls count only then: with plenty
/// available, they are some other container's trouble.
[[nodiscard]] bool is_tight(const MemoryReading& reading) noexcept;

/// Turns readings into a level that rises at once and falls only after a lasting calm.
class PressureJudge {
public:
    static constexpr std::chrono::seconds shortest_calm{10};
    static constexpr std::chrono::seconds longest_calm{160};

    /// Pressure that returns this soon may be the cache's own regrowth, so the next calm must last twice as
    /// long.
    static constexpr std::chrono::seconds relapse_time{60};

    /// The worst reading decides. `now` never goes back.
    Pressure update(std::span<const MemoryReading> readings, std::chrono::milliseconds now) noexcept;

private:
    void rise(Pressure level, std::chrono::milliseconds now) noexcept;

    Pressure level_ = Pressure::none;
    std::chrono::seconds calm_needed_ = shortest_calm;
    std::optional<std::chrono::milliseconds> calm_since_;
    Pressure worst_in_calm_ = Pressure::none;
    std::optional<std::chrono::milliseconds> fell_at_;
};

}  // namespace datacache::platform
