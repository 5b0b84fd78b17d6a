#include <datacache/master_local.hpp>

#include <utility>

#include "remote/src/redis/refresher.hpp"

namespace datacache {
namespace redis {
namespace {

Reporter reporter_for(std::function<void(const Error&)> on_error) {
    return [hear = std::make_shared<Reporter>(std::move(on_error))](const Error& error) {
        detail::call_quietly(*hear, error);
    };
}

}  // namespace

/// The parts of a MasterLocal.
struct Client {
    Client(DataCache& cache, std::string_view url, const SettingValues& settings, const Reporter& report)
        : link{std::make_shared<Link>(url, settings, detail::waits_of(cache))},
          copies{cache, link->settings().current()->max_copies},
          levels{cache, *link, copies, counters, report},
          refresher{cache, *link, copies, levels, counters, report} {}

    ~Client() { stop(); }

    Client(const Client&) = delete;
    Client& operator=(const Client&) = delete;

    void stop() noexcept {
        link->stop();
        refresher.stop();
        levels.stop();
        copies.invalidate_all(Standing::doubted);
    }

    const std::shared_ptr<Link> link;
    CopyTable copies;
    Counters counters;
    Levels levels;
    Refresher refresher;
};

}  // namespace redis

MasterLocal::MasterLocal(DataCache& cache, std::string_view url, MasterOptions options)
    : cache_{cache},
      client_{std::make_shared<redis::Client>(cache, url, options.settings,
                                              redis::reporter_for(std::move(options.on_error)))} {
    if (cache.options().read_only) {
        throw Error{ErrorCode::read_only, "a MasterLocal cannot keep its copies in a read-only cache"};
    }
    redis::Link& link = *client_->link;
    if (link.settings().current()->compression != Compression::none && !cache.options().codec) {
        throw Error{ErrorCode::missing_codec,
                    "the setting compression needs Options::codec: see <datacache/blosc.hpp>"};
    }

    link.start(&client_->refresher);
    client_->refresher.start();
    if (options.warm_up) {
        options.warm_up(*this);
    }
}

MasterLocal::~MasterLocal() {
    client_->stop();
}

AnyRef MasterLocal::get_any(const CacheId& id) {
    Version version = Version::none;
    AnyRef item = client_->copies.read_current(id, version);
    if (item) [[likely]] {
        client_->counters.local_hits.increment();
    } else {
        item = client_->levels.get_in_turn(id).ref;
    }
    return item;
}

AnyVersioned MasterLocal::get_versioned_any(const CacheId& id) {
    return client_->levels.get(id);
}

AnyRef MasterLocal::get_or_load_any(const CacheId& id, const std::function<AnyLoaded()>& loader) {
    return client_->levels.get_or_load(id, loader);
}

void MasterLocal::prefetch(std::span<const CacheId> ids) {
    client_->refresher.prefetch(ids);
}

std::vector<CacheId> MasterLocal::items(std::string_view group) {
    return client_->levels.items(group);
}

Registration MasterLocal::view(std::string_view group) {
    if (!client_->link->settings().current()->events) {
        throw Error{ErrorCode::unsupported,
                    "a view needs events, which " + client_->link->settings().cite("events") + " turns off"};
    }
    client_->refresher.open_view(std::string{group});
    return Registration{[weak = std::weak_ptr{client_}, name = std::string{group}] {
        if (const std::shared_ptr<redis::Client> client = weak.lock()) {
            client->refresher.close_view(name);
        }
    }};
}

Version MasterLocal::put(const CacheId& id, AnyOwned owned, const ItemOptions& options,
                         std::optional<Version> based_on) {
    return client_->levels.put(id, std::move(owned), options, based_on);
}

bool MasterLocal::remove(const CacheId& id) {
    return client_->levels.remove(id);
}

void MasterLocal::sync() {
    client_->link->sync();
}

bool MasterLocal::is_online() const {
    return !client_->link->outage();
}

MasterStats MasterLocal::stats() const {
    const redis::Counters& counters = client_->counters;
    const std::optional<Error> outage = client_->link->outage();
    return {.local_hits = counters.local_hits.total(),
            .master_hits = counters.master_hits,
            .loads = counters.loads,
            .misses = counters.misses,
            .confirmed = counters.confirmed,
            .refreshed = counters.refreshed,
            .damaged = counters.damaged,
            .puts = counters.puts,
            .conflicts = counters.conflicts,
            .lease_waits = counters.lease_waits,
            .invalidations = counters.invalidations,
            .event_batches = counters.event_batches,
            .resets = counters.resets,
            .online = !outage,
            .offline_reason = outage ? outage->what() : ""};
}

std::string MasterLocal::url() const {
    return client_->link->url().shown;
}

std::vector<EffectiveSetting> MasterLocal::settings() const {
    return client_->link->settings().describe();
}

NamedSettings MasterLocal::named_settings() const {
    return NamedSettings{client_->link};
}

void MasterLocal::close() {
    if (client_->refresher.is_own_thread()) {
        throw Error{ErrorCode::would_deadlock, "close() would wait for the callback that called it"};
    }
    client_->stop();
}

}  // namespace datacache
