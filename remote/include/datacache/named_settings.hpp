#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/export.hpp>
#include <datacache/options.hpp>

namespace datacache {

namespace redis {
class Link;
}

/// Values by name, written as in a URL: {{"update", "push"}, {"max_staleness", "2s"}}.
using SettingValues = std::map<std::string, std::string, std::less<>>;

/// What a setting tunes, and so where it may be given.
enum class SettingScope : std::uint8_t {
    sharing,  ///< MasterLocal. On the master, in MasterOptions or in the URL.
    client,   ///< MasterLocal. Not on the master.
    cache,    ///< The field of Options with that name. On the master only: see NamedSettings::tune.
};

struct SettingInfo {
    std::string name{};
    SettingScope scope = SettingScope::sharing;
    std::string default_value{};
    std::string expects{};  ///< Such as "pull or push".
};

/// Every setting that there is. docs/master-local.md says what each does.
[[nodiscard]] DATACACHE_API std::vector<SettingInfo> known_settings();

/// The settings kept on a master, for all its clients. It needs no cache. Thread-safe and copyable.
/// Each call asks the master, and throws Error (offline, permission_denied, remote_error) if it cannot.
class DATACACHE_API NamedSettings {
public:
    /// Takes the same URL as MasterLocal. Throws Error (invalid_argument, permission_denied).
    explicit NamedSettings(std::string_view url);

    /// What is stored, normalised. Whatever `set` would have refused is left out.
    [[nodiscard]] SettingValues list() const;

    /// Stores a setting, and returns its value normalised. Throws Error (invalid_argument) for a bad value,
    /// or a name that cannot be kept on the master, such as one of a path or a plug-in.
    std::string set(std::string_view name, std::string_view value);

    /// Returns whether there was such a setting.
    bool remove(std::string_view name);

    /// `local`, with the stored settings in place of the fields that still have their defaults.
    [[nodiscard]] Options tune(Options local = {}) const;

private:
    friend class MasterLocal;
    explicit NamedSettings(std::shared_ptr<redis::Link> link) noexcept;

    std::shared_ptr<redis::Link> link_;
};

}  // namespace datacache
