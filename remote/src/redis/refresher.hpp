#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <thread>
#include <unordered_set>

#include "memcache/internal/prefetcher.hpp"
#include "remote/src/redis/levels.hpp"

namespace datacache::redis {

/// Acts on the master's events. A changed copy is taken out of use at once, on the thread that heard of it.
/// What takes longer, such as removing it or fetching the new value, is done in batches on a thread of its
/// own.
class Refresher final : public LinkObserver {
public:
    Refresher(DataCache& cache, Link& link, CopyTable& copies, Levels& levels, Counters& counters,
              Reporter report);
    ~Refresher() override { stop(); }

    /// Loads the named settings, if the master can be reached, and starts the thread.
    void start();

    /// After the link has stopped.
    void stop() noexcept;

    [[nodiscard]] bool is_own_thread() const;

    void prefetch(std::span<const CacheId> ids);
    void open_view(const std::string& group);
    void close_view(const std::string& group);

    void on_change(std::span<const std::string> keys) override;
    void on_flush() override;
    void on_reset() override;
    void on_recovery() override;
    void on_heartbeat(Milliseconds assurance) override { copies_.assure_for(assurance); }
    void on_failure(const Error& error) override;

private:
    struct Backlog {
        std::unordered_set<CacheId> changed{};
        std::size_t changed_bytes = 0;
        std::optional<Error> failure{};
        bool lost_changes = false;  ///< Some copies stand as changed, and are not listed.
        bool recovered = false;
        bool settings_changed = false;

        [[nodiscard]] bool empty() const noexcept {
            return changed.empty() && !failure && !lost_changes && !recovered && !settings_changed;
        }
    };

    void work();
    void load_named_settings();
    void clear(const Backlog& backlog);
    void sweep(bool lost_changes);
    void follow(const CacheId& id);
    void fill(const std::string& group);
    void watch_views();
    [[nodiscard]] bool is_viewed(const CacheId& id) const;
    void attempt(const std::function<void()>& chore);

    DataCache& cache_;
    Link& link_;
    CopyTable& copies_;
    Levels& levels_;
    Counters& counters_;
    const Reporter report_;
    const std::shared_ptr<detail::Prefetcher> prefetcher_;
    std::atomic<std::size_t> wanted_bytes_{0};  ///< Of the ids that wait to be prefetched.

    std::mutex views_mutex_;  // Orders the prefixes given to the link. It precedes the link's lock.

    mutable std::mutex mutex_;  // No other lock is taken under it.
    std::condition_variable changed_;
    Backlog backlog_;
    std::multiset<std::string, std::less<>> views_;
    std::atomic<bool> stopped_ = false;
    std::thread thread_;
};

}  // namespace datacache::redis
