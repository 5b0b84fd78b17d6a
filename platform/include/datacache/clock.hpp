#pragma once

#include <chrono>
#include <memory>

#include <datacache/export.hpp>

namespace datacache {

/// Where the cache reads the time, so that tests can move it. Thread-safe; never calls the cache.
class DATACACHE_API Clock {
public:
    using WallTime = std::chrono::time_point<std::chrono::system_clock, std::chrono::milliseconds>;

    virtual ~Clock() = default;

    /// Time since an arbitrary start. Never goes back, and includes time spent suspended.
    [[nodiscard]] virtual std::chrono::milliseconds steady() const noexcept = 0;

    /// Calendar time, for what must survive a restart. It may jump either way.
    [[nodiscard]] virtual WallTime wall() const noexcept = 0;
};

[[nodiscard]] DATACACHE_API std::shared_ptr<Clock> system_clock();

}  // namespace datacache
