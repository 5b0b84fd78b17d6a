#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "tools/src/command/cache_arguments.hpp"

// What the command asks of a Redis master. In a build without datacache::redis, each function throws Error
// (unsupported).

namespace datacache {
class MasterLocal;
}

namespace datacache::tools {

/// A cache's connection to its master.
class Master {
public:
    virtual ~Master() = default;

    [[nodiscard]] virtual AnyRef get_or_load(const CacheId& id, const std::function<AnyLoaded()>& loader) = 0;

    /// How many items the master has sent, as against those of which it confirmed a local copy.
    [[nodiscard]] virtual std::uint64_t items_sent() const = 0;

    /// With no secret in it.
    [[nodiscard]] virtual std::string url() const = 0;

    [[nodiscard]] virtual MasterLocal* shared() noexcept = 0;
};

/// Warns if the master is away. `cache` must outlive the result.
[[nodiscard]] std::unique_ptr<Master> connect_master(const std::string& url, DataCache& cache);

/// `defaults`, under the master's named settings; unchanged if it is away.
[[nodiscard]] Defaults tuned_by_master(const std::string& url, const Defaults& defaults);

struct SettingChange {
    std::string key{};
    std::optional<std::string> value{};  ///< None: remove it.
};

struct MasterSettings {
    std::map<std::string, std::string, std::less<>> stored{};
    Defaults defaults{};  ///< The library's, under those.
};

/// Makes the changes, in order, and returns what the master then has. Throws Error (offline) if it is away.
[[nodiscard]] MasterSettings change_master_settings(const std::string& url,
                                                    std::span<const SettingChange> changes);

}  // namespace datacache::tools
