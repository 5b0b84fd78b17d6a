#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/master_local.hpp>

namespace datacache::redis {

using Milliseconds = std::chrono::milliseconds;

inline constexpr Milliseconds never = Milliseconds::max();

enum class Update : std::uint8_t { pull, push };

/// docs/master-local.md says what each does.
struct Settings {
    Update update = Update::pull;
    bool events = true;
    bool versioned = false;
    bool put_first = true;
    Compression compression = Compression::none;
    Milliseconds max_local_age = never;
    Milliseconds max_staleness{5'000};
    Milliseconds lease_time{10'000};
    Milliseconds lease_wait{60'000};
    Milliseconds timeout{3'000};
    std::uint64_t retries = 2;
    Milliseconds retry_delay{100};
    std::uint64_t connections = 4;

    std::string prefix = "datacache:";
    std::uint64_t max_copies = 0;  ///< 0: in proportion to the cache's budget.

    friend bool operator==(const Settings&, const Settings&) = default;
};

/// Where a setting is given.
enum class Place : std::uint8_t { master, client };

/// The value in its usual spelling. Throws Error (invalid_argument) if the setting cannot be given there.
[[nodiscard]] std::string normalised_setting(std::string_view name, std::string_view value, Place place);

/// `local`, with the valid settings `named` in place of the fields that have their defaults.
[[nodiscard]] Options tuned(Options local, const SettingValues& named);

/// The settings in force: the master's, under the local ones, under the URL's. Thread-safe.
class SettingLayers {
public:
    /// Throws Error (invalid_argument).
    SettingLayers(const SettingValues& local, SettingValues from_url);

    /// Takes valid settings only.
    void set_from_master(SettingValues named);

    [[nodiscard]] std::shared_ptr<const Settings> current() const;
    [[nodiscard]] std::vector<EffectiveSetting> describe() const;

    /// For an error that a setting causes, such as "the master's setting events=false".
    [[nodiscard]] std::string cite(std::string_view name) const;

private:
    [[nodiscard]] EffectiveSetting effective(const SettingInfo& setting) const;

    mutable std::mutex mutex_;
    SettingValues from_master_;
    SettingValues local_;
    const SettingValues from_url_;
    std::shared_ptr<const Settings> current_;
};

}  // namespace datacache::redis
