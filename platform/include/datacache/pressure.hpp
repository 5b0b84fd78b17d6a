#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>

#include <datacache/export.hpp>

namespace datacache {

/// How short of memory the machine, or the process's container, is.
enum class Pressure : std::uint8_t { none, moderate, critical };

/// Tells one cache about the machine's memory.
class DATACACHE_API PressureSource {
public:
    virtual ~PressureSource() = default;

    /// The most that this process may use: the tightest of RAM and its cgroup's limits.
    [[nodiscard]] virtual std::uint64_t memory_limit_bytes() const = 0;

    /// Calls `on_change`, from any thread, whenever the level changes. A level rises at once, and falls
    /// only when the calm has lasted, so that a cache which obeys it does not oscillate.
    virtual void start(std::function<void(Pressure)> on_change) = 0;

    /// Returns once `on_change` is not running and will not be called again. Harmless if not started.
    virtual void stop() noexcept = 0;
};

/// Watches PSI, cgroups (v1 and v2) and MemAvailable, whichever exist in `root`'s proc/ and sys/.
[[nodiscard]] DATACACHE_API std::shared_ptr<PressureSource> system_pressure_source(
    const std::filesystem::path& root = "/");

}  // namespace datacache
