#pragma once

#include <atomic>
#include <chrono>

#include <datacache/clock.hpp>

namespace datacache::testing {

/// A clock that moves only when told to.
class FakeClock final : public Clock {
public:
    [[nodiscard]] std::chrono::milliseconds steady() const noexcept override {
        return std::chrono::milliseconds{steady_ms_.load()};
    }

    [[nodiscard]] WallTime wall() const noexcept override {
        return WallTime{std::chrono::milliseconds{wall_ms_.load()}};
    }

    void advance(std::chrono::milliseconds time) {
        wall_ms_ += time.count();
        steady_ms_ += time.count();
    }

    /// Changes the date, as a user or NTP would: no time passes.
    void set_wall(WallTime time) { wall_ms_ = time.time_since_epoch().count(); }

private:
    std::atomic<std::int64_t> steady_ms_{1'000};
    std::atomic<std::int64_t> wall_ms_{1'800'000'000'000};
};

}  // namespace datacache::testing
