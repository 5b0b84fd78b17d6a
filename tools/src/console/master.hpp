#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/console.hpp>

#include "tools/src/console/figures.hpp"

namespace datacache::web {

/// A setting that can be kept on the master.
struct MasterSetting {
    std::string name{};
    std::string expects{};
    std::string default_value{};
    std::optional<std::string> stored{};
    std::optional<std::string> in_force{};  ///< In this process's MasterLocal, if it has one.
};

struct MasterReads {
    std::uint64_t sent = 0;    ///< A local copy that the master only confirmed is a read from memory or disk.
    std::uint64_t missed = 0;  ///< Whether or not a loader then made the item.
};

/// The Redis master, as far as the console sees it. It hides whether the build has datacache::redis.
class Master {
public:
    virtual ~Master() = default;

    /// Without a user, password or settings.
    [[nodiscard]] virtual std::string address() const = 0;

    /// Empty without a MasterLocal. Does not ask the master.
    [[nodiscard]] virtual std::vector<Figure> figures() const = 0;

    /// The reads through a MasterLocal that the cache's own counts leave out. Nothing without one.
    [[nodiscard]] virtual std::optional<MasterReads> reads() const = 0;

    /// Throws Error (offline, ...) if the master cannot be asked.
    [[nodiscard]] virtual std::vector<MasterSetting> settings() const = 0;

    /// No value removes the setting.
    virtual void change(std::string_view name, const std::optional<std::string>& value) = 0;
};

/// Null if the options name no master.
[[nodiscard]] std::unique_ptr<Master> open_master(const ConsoleOptions& options);

}  // namespace datacache::web
