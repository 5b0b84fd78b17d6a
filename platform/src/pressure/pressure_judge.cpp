#include "platform/src/pressure/pressure_judge.hpp"

#include <algorithm>

namespace datacache::platform {
namespace {

// Shares of the limit that are still available.
constexpr double tight_share = 0.30;
constexpr double moderate_share = 0.10;
constexpr double critical_share = 0.04;

/// A larger limit counts as this much, since a tenth of a large server is no shortage.
constexpr std::uint64_t largest_scale_bytes = std::uint64_t{10} << 30;

constexpr double stalled_percent = 10;

/// To leave a level, a reading must be this many times better than it took to enter.
constexpr double leaving_margin = 1.5;

double available_share(const MemoryReading& reading) noexcept {
    const std::uint64_t scale = std::clamp<std::uint64_t>(reading.limit_bytes, 1, largest_scale_bytes);
    return static_cast<double>(reading.available_bytes) / static_cast<double>(scale);
}

Pressure level_of(const MemoryReading& reading, double margin) noexcept {
    const double share = available_share(reading) / margin;
    const auto stalls = [&](double percent) {
        return share < tight_share && percent * margin >= stalled_percent;
    };

    if (share < critical_share || stalls(reading.all_stalled_percent)) {
        return Pressure::critical;
    }
    if (share < moderate_share || stalls(reading.some_stalled_percent)) {
        return Pressure::moderate;
    }
    return Pressure::none;
}

Pressure worst_level(std::span<const MemoryReading> readings, double margin) noexcept {
    Pressure worst = Pressure::none;
    for (const MemoryReading& reading : readings) {
        worst = std::max(worst, level_of(reading, margin));
    }
    return worst;
}

}  // namespace

bool is_tight(const MemoryReading& reading) noexcept {
    return available_share(reading) < tight_share;
}

Pressure PressureJudge::update(std::span<const MemoryReading> readings,
                               std::chrono::milliseconds now) noexcept {
    if (const Pressure entered = worst_level(readings, 1); entered > level_) {
        rise(entered, now);
    }

    const Pressure held = worst_level(readings, leaving_margin);
    if (held >= level_) {
        calm_since_.reset();
    } else if (!calm_since_) {
        calm_since_ = now;
        worst_in_calm_ = held;
    } else {
        worst_in_calm_ = std::max(worst_in_calm_, held);
        if (now - *calm_since_ >= calm_needed_) {
            level_ = worst_in_calm_;
            fell_at_ = now;
            calm_since_.reset();
        }
    }
    return level_;
}

void PressureJudge::rise(Pressure level, std::chrono::milliseconds now) noexcept {
    level_ = level;
    if (fell_at_) {
        const bool relapse = now - *fell_at_ < relapse_time;
        calm_needed_ = relapse ? std::min(2 * calm_needed_, longest_calm) : shortest_calm;
        fell_at_.reset();
    }
}

}  // namespace datacache::platform
