#include "tools/src/command/master.hpp"

#include <algorithm>

#include <datacache/master_local.hpp>

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

class RedisMaster final : public Master {
public:
    RedisMaster(const std::string& url, DataCache& cache)
        : shared_{cache, url, {.on_error = cache.options().on_error}} {
        if (!shared_.is_online()) {
            print_warning("going on without the master until it answers: " + shared_.stats().offline_reason);
        }
    }

    [[nodiscard]] AnyRef get_or_load(const CacheId& id, const std::function<AnyLoaded()>& loader) override {
        return shared_.get_or_load_any(id, loader);
    }

    [[nodiscard]] std::uint64_t items_sent() const override {
        const MasterStats stats = shared_.stats();
        return std::max(stats.master_hits + stats.refreshed, stats.confirmed) - stats.confirmed;
    }

    [[nodiscard]] std::string url() const override { return shared_.url(); }
    [[nodiscard]] MasterLocal* shared() noexcept override { return &shared_; }

private:
    MasterLocal shared_;
};

MasterSettings read_master_settings(const NamedSettings& named, Defaults defaults) {
    const SettingValues stored = named.list();
    for (const SettingInfo& setting : known_settings()) {
        if (setting.scope == SettingScope::cache && stored.contains(setting.name)) {
            defaults.from_master.insert(setting.name);
        }
    }

    // `tune` replaces only the library's defaults, and the master's policy beats a subcommand's too.
    if (stored.contains("eviction")) {
        defaults.options.eviction = Options{}.eviction;
    }
    defaults.options = named.tune(defaults.options);
    return {stored, std::move(defaults)};
}

}  // namespace

std::unique_ptr<Master> connect_master(const std::string& url, DataCache& cache) {
    return std::make_unique<RedisMaster>(url, cache);
}

Defaults tuned_by_master(const std::string& url, const Defaults& defaults) {
    try {
        return read_master_settings(NamedSettings{url}, defaults).defaults;
    } catch (const Error& error) {
        if (error.code() != ErrorCode::offline) {
            throw;
        }
        return defaults;
    }
}

MasterSettings change_master_settings(const std::string& url, std::span<const SettingChange> changes) {
    NamedSettings named{url};
    for (const SettingChange& change : changes) {
        if (change.value) {
            named.set(change.key, *change.value);
        } else if (!named.remove(change.key)) {
            print_warning("the master has no setting '" + change.key + "'");
        }
    }
    return read_master_settings(named, {.options = {}});
}

}  // namespace datacache::tools
