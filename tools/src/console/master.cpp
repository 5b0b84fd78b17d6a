#include "tools/src/console/master.hpp"

#include <algorithm>

#include <datacache/error.hpp>

#ifdef DATACACHE_HAS_REDIS
#include <datacache/master_local.hpp>
#include <datacache/named_settings.hpp>
#endif

namespace datacache::web {

#ifdef DATACACHE_HAS_REDIS
namespace {

/// Only the scheme, if it is unclear where the secrets end.
std::string without_secrets(std::string_view url) {
    constexpr std::size_t none = std::string_view::npos;
    const std::size_t scheme_end = url.find("://");
    const std::size_t scheme_size = scheme_end != none && scheme_end < url.find('@') ? scheme_end + 3 : 0;
    const std::size_t at = url.rfind('@');
    const std::size_t begin = at != none ? at + 1 : scheme_size;
    const std::size_t end = url.find_first_of("?#");

    std::string shown{url.substr(0, scheme_size)};
    return begin <= end ? shown.append(url.substr(begin, end - begin)) : shown;
}

class RedisMaster final : public Master {
public:
    explicit RedisMaster(const ConsoleOptions& options)
        : shared_{options.shared},
          named_{shared_ != nullptr ? shared_->named_settings() : NamedSettings{options.master}},
          address_{shared_ != nullptr ? shared_->url() : without_secrets(options.master)} {}

    [[nodiscard]] std::string address() const override { return address_; }

    [[nodiscard]] std::vector<Figure> figures() const override {
        if (shared_ == nullptr) {
            return {};
        }
        const MasterStats stats = shared_->stats();
        return {
            {"master_online", stats.online ? 1U : 0U, "master_online", "1 while the master can be reached."},
            {"master_local_hits", stats.local_hits, R"(master_reads_total{result="local"})",
             "Reads through the MasterLocal."},
            {"master_hits", stats.master_hits, R"(master_reads_total{result="master"})"},
            {"master_loads", stats.loads, R"(master_reads_total{result="load"})"},
            {"master_misses", stats.misses, R"(master_reads_total{result="miss"})"},
            {"master_puts", stats.puts, "master_puts_total", "Items put on the master."},
            {"master_conflicts", stats.conflicts, "master_conflicts_total", "Puts based on an old version."},
            {"master_invalidations", stats.invalidations, "master_invalidations_total",
             "Changes of which the master told."},
        };
    }

    [[nodiscard]] std::optional<MasterReads> reads() const override {
        if (shared_ == nullptr) {
            return std::nullopt;
        }
        const MasterStats stats = shared_->stats();
        return MasterReads{
            .sent = std::max(stats.master_hits + stats.refreshed, stats.confirmed) - stats.confirmed,
            .missed = stats.loads + stats.misses};
    }

    [[nodiscard]] std::vector<MasterSetting> settings() const override {
        const SettingValues stored = named_.list();
        SettingValues in_force;
        if (shared_ != nullptr) {
            for (const EffectiveSetting& setting : shared_->settings()) {
                in_force.emplace(setting.name, setting.value);
            }
        }

        std::vector<MasterSetting> settings;
        for (const SettingInfo& known : known_settings()) {
            if (known.scope != SettingScope::client) {
                settings.push_back({.name = known.name,
                                    .expects = known.expects,
                                    .default_value = known.default_value,
                                    .stored = value_in(stored, known.name),
                                    .in_force = value_in(in_force, known.name)});
            }
        }
        return settings;
    }

    void change(std::string_view name, const std::optional<std::string>& value) override {
        if (value) {
            named_.set(name, *value);
        } else {
            named_.remove(name);
        }
    }

private:
    static std::optional<std::string> value_in(const SettingValues& values, const std::string& name) {
        const auto found = values.find(name);
        return found != values.end() ? std::optional{found->second} : std::nullopt;
    }

    const MasterLocal* shared_;
    NamedSettings named_;
    std::string address_;
};

}  // namespace
#endif

std::unique_ptr<Master> open_master(const ConsoleOptions& options) {
    if (options.shared == nullptr && options.master.empty()) {
        return nullptr;
    }
#ifdef DATACACHE_HAS_REDIS
    return std::make_unique<RedisMaster>(options);
#else
    throw Error{ErrorCode::unsupported, "this build has no master: it was made with DATACACHE_REDIS=OFF"};
#endif
}

}  // namespace datacache::web
