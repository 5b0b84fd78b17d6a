#include <datacache/named_settings.hpp>

#include <utility>

#include "remote/src/redis/link.hpp"
#include "remote/src/redis/stored_settings.hpp"

namespace datacache {
namespace redis {
namespace {

constexpr std::size_t max_settings_reported = 16;

/// Runs a command on the hash that holds the settings.
Reply call_on_settings(Link& link, std::string_view name, const Command& arguments, WhenAway when_away) {
    Command command{name, link.keys().settings()};
    command.insert(command.end(), arguments.begin(), arguments.end());
    Reply reply;
    link.run(link.keys().settings(), when_away,
             [&](Connection& connection) { reply = connection.call(command); });
    return reply;
}

}  // namespace

SettingValues read_stored_settings(Link& link, WhenAway when_away, std::vector<Error>& ignored) {
    const Reply stored = call_on_settings(link, "HGETALL", {}, when_away);
    SettingValues settings;
    for (std::size_t index = 0; index < stored.elements.size(); index += 2) {
        const std::string& name = stored[index].text;
        try {
            settings.emplace(name, normalised_setting(name, stored[index + 1].text, Place::master));
        } catch (const Error& error) {
            if (ignored.size() < max_settings_reported) {
                ignored.emplace_back(error.code(), "a setting on the master " + link.url().shown +
                                                       " is ignored: " + error.what());
            }
        }
    }
    return settings;
}

}  // namespace redis

NamedSettings::NamedSettings(std::string_view url)
    : link_{std::make_shared<redis::Link>(url, SettingValues{{"events", "false"}},
                                          std::make_shared<detail::Waits>())} {
    link_->start(nullptr);
}

NamedSettings::NamedSettings(std::shared_ptr<redis::Link> link) noexcept : link_{std::move(link)} {}

SettingValues NamedSettings::list() const {
    std::vector<Error> ignored;
    return redis::read_stored_settings(*link_, redis::WhenAway::retry, ignored);
}

std::string NamedSettings::set(std::string_view name, std::string_view value) {
    std::string normalised = redis::normalised_setting(name, value, redis::Place::master);
    redis::call_on_settings(*link_, "HSET", {name, normalised}, redis::WhenAway::retry);
    return normalised;
}

bool NamedSettings::remove(std::string_view name) {
    return redis::call_on_settings(*link_, "HDEL", {name}, redis::WhenAway::retry).number != 0;
}

Options NamedSettings::tune(Options local) const {
    return redis::tuned(std::move(local), list());
}

}  // namespace datacache
