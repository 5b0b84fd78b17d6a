#include "remote/src/redis/refresher.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "platform/internal/process.hpp"
#include "remote/src/redis/stored_settings.hpp"

namespace datacache::redis {
namespace {

/// For each of the two lists of ids that wait.
constexpr std::size_t max_backlog_bytes = 1 << 20;

std::size_t listed_bytes(const CacheId& id) noexcept {
    return sizeof id + 4 * sizeof(void*) + id.heap_bytes();
}

struct WantedIds final : detail::PrefetchJob {
    explicit WantedIds(std::vector<CacheId> all) noexcept : PrefetchJob{all.size()}, ids{std::move(all)} {}

    const std::vector<CacheId> ids;
};

}  // namespace

Refresher::Refresher(DataCache& cache, Link& link, CopyTable& copies, Levels& levels, Counters& counters,
                     Reporter report)
    : cache_{cache},
      link_{link},
      copies_{copies},
      levels_{levels},
      counters_{counters},
      report_{std::move(report)},
      prefetcher_{std::make_shared<detail::Prefetcher>(detail::waits_of(cache), "datacache-fetch", 1)} {
    prefetcher_->fetch_with([this](detail::PrefetchJob& job, std::size_t index) {
        const CacheId& id = static_cast<const WantedIds&>(job).ids[index];
        wanted_bytes_ -= listed_bytes(id);
        attempt([&] { levels_.refresh(id); });
        return &PrefetchResult::read;  // Nobody is told the counts.
    });
}

void Refresher::start() {
    const std::shared_ptr<const Settings> before = link_.settings().current();
    attempt([this] { load_named_settings(); });
    if (*link_.settings().current() != *before) {
        link_.await_round();
    }

    const std::lock_guard lock{mutex_};
    thread_ = platform::start_thread("datacache-fresh", [this] { work(); });
}

void Refresher::stop() noexcept {
    std::unique_lock lock{mutex_};
    stopped_ = true;
    std::thread worker = std::move(thread_);
    lock.unlock();
    changed_.notify_all();
    if (worker.joinable()) {
        worker.join();
    }
    prefetcher_->close();
}

bool Refresher::is_own_thread() const {
    if (std::ranges::count(prefetcher_->workers().threads(), std::this_thread::get_id()) > 0) {
        return true;
    }
    const std::lock_guard lock{mutex_};
    return thread_.get_id() == std::this_thread::get_id();
}

void Refresher::load_named_settings() {
    std::vector<Error> ignored;
    link_.settings().set_from_master(read_stored_settings(link_, WhenAway::give_up, ignored));
    for (const Error& error : ignored) {
        report_(error);
    }
}

void Refresher::prefetch(std::span<const CacheId> ids) {
    std::vector<CacheId> wanted;
    for (std::size_t index = 0; index < ids.size() && wanted_bytes_ < max_backlog_bytes; ++index) {
        wanted.push_back(ids[index]);
        wanted_bytes_ += listed_bytes(ids[index]);
    }
    if (!stopped_) {
        prefetcher_->submit(std::make_shared<WantedIds>(std::move(wanted)));
    }
}

// Views

void Refresher::open_view(const std::string& group) {
    {
        const std::lock_guard lock{mutex_};
        views_.insert(group);
    }
    try {
        watch_views();
        link_.await_round();
        unless_offline([&] { fill(group); });
    } catch (...) {
        close_view(group);
        throw;
    }
}

void Refresher::close_view(const std::string& group) {
    {
        const std::lock_guard lock{mutex_};
        views_.erase(views_.find(group));
    }
    watch_views();
}

void Refresher::watch_views() {
    const std::lock_guard order{views_mutex_};
    Prefixes prefixes;
    {
        const std::lock_guard lock{mutex_};
        for (const std::string& group : views_) {
            prefixes.insert(link_.keys().group(group));
        }
    }
    link_.watch(std::move(prefixes));
}

bool Refresher::is_viewed(const CacheId& id) const {
    const std::lock_guard lock{mutex_};
    return views_.contains(id.group());
}

void Refresher::fill(const std::string& group) {
    const std::vector<CacheId> on_master = levels_.items(group);
    for (const std::vector<CacheId>& ids : {cache_.items(group), on_master}) {
        for (const CacheId& id : ids) {
            attempt([&] { levels_.refresh(id); });
        }
    }
}

// Events

void Refresher::on_change(std::span<const std::string> keys) {
    std::vector<CacheId> ids;
    bool settings_changed = false;
    for (const std::string& key : keys) {
        if (const std::optional<CacheId> id = link_.keys().id_of(key)) {
            ids.push_back(*id);
        }
        settings_changed = settings_changed || key == link_.keys().settings();
    }
    const std::vector<bool> concerns_us = copies_.invalidate(ids);
    ++counters_.event_batches;
    counters_.invalidations += ids.size();

    const std::lock_guard lock{mutex_};
    backlog_.settings_changed = backlog_.settings_changed || settings_changed;
    for (std::size_t index = 0; index < ids.size(); ++index) {
        const CacheId& id = ids[index];
        if (!concerns_us[index] && !views_.contains(id.group())) {
            continue;
        }
        if (backlog_.changed_bytes >= max_backlog_bytes) {
            backlog_.lost_changes = true;
        } else if (backlog_.changed.insert(id).second) {
            backlog_.changed_bytes += listed_bytes(id);
        }
    }
    if (!backlog_.empty()) {
        changed_.notify_all();
    }
}

void Refresher::on_flush() {
    copies_.invalidate_all(Standing::changed);
    ++counters_.resets;

    // A flush ends the tracking of every key, in every database.
    const std::lock_guard lock{mutex_};
    backlog_.lost_changes = true;
    backlog_.settings_changed = true;
    changed_.notify_all();
}

void Refresher::on_reset() {
    copies_.invalidate_all(Standing::doubted);
    ++counters_.resets;
}

void Refresher::on_recovery() {
    const std::lock_guard lock{mutex_};
    backlog_.recovered = true;
    changed_.notify_all();
}

void Refresher::on_failure(const Error& error) {
    const std::lock_guard lock{mutex_};
    backlog_.failure = error;
    changed_.notify_all();
}

// The thread

void Refresher::work() {
    std::unique_lock lock{mutex_};
    for (;; lock.lock()) {
        changed_.wait(lock, [this] { return stopped_ || !backlog_.empty(); });
        if (stopped_) {
            return;
        }

        const Backlog batch = std::exchange(backlog_, {});
        lock.unlock();
        clear(batch);
    }
}

void Refresher::clear(const Backlog& backlog) {
    if (backlog.failure) {
        report_(*backlog.failure);
    }
    if (backlog.settings_changed || backlog.recovered) {
        attempt([this] { load_named_settings(); });
    }
    for (const CacheId& id : backlog.changed) {
        attempt([&] { follow(id); });
    }
    if (backlog.lost_changes || backlog.recovered) {
        attempt([&] { sweep(backlog.lost_changes); });
    }
}

/// Catches up on changes that cannot be named. The table knows ids by hash only, so the cache lists them.
void Refresher::sweep(bool lost_changes) {
    if (lost_changes || link_.settings().current()->update == Update::push) {
        for (const std::string& group : cache_.groups()) {
            for (const CacheId& id : cache_.items(group)) {
                const Standing standing = copies_.standing(id);
                if (standing == Standing::doubted || standing == Standing::changed) {
                    attempt([&] { follow(id); });
                }
            }
        }
    }

    std::unique_lock lock{mutex_};
    const std::set<std::string> groups{views_.begin(), views_.end()};
    lock.unlock();
    for (const std::string& group : groups) {
        attempt([&] { fill(group); });
    }
}

void Refresher::follow(const CacheId& id) {
    const bool is_pushed = link_.settings().current()->update == Update::push;
    if (is_viewed(id) || (is_pushed && levels_.holds(id))) {
        levels_.refresh(id);
    } else {
        levels_.drop_if_changed(id);
    }
}

/// What fails for an outage is done again on recovery.
void Refresher::attempt(const std::function<void()>& chore) {
    try {
        if (!stopped_) {
            chore();
        }
    } catch (const Error& error) {
        if (error.code() != ErrorCode::offline && error.code() != ErrorCode::closed) {
            report_(error);
        }
    } catch (const std::exception& error) {
        report_(Error{ErrorCode::out_of_memory, error.what()});
    }
}

}  // namespace datacache::redis
