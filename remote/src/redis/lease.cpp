#include "remote/src/redis/lease.hpp"

#include <algorithm>
#include <utility>

#include "platform/internal/process.hpp"

namespace datacache::redis {
namespace {

std::chrono::steady_clock::time_point next_renewal(Milliseconds lease_time) {
    return std::chrono::steady_clock::now() + lease_time / 4;
}

}  // namespace

void LeaseKeeper::stop() noexcept {
    std::unique_lock lock{mutex_};
    stopped_ = true;
    std::thread renewer = std::move(thread_);
    lock.unlock();
    changed_.notify_all();
    if (renewer.joinable()) {
        renewer.join();
    }
}

void LeaseKeeper::keep(const std::string& tag, const CacheId& id, Milliseconds time) {
    const std::lock_guard lock{mutex_};
    if (!thread_.joinable() && !stopped_) {
        thread_ = platform::start_thread("datacache-lease", [this] { renew_until_stopped(); });
    }
    renewals_.emplace(tag, Renewal{id, time, next_renewal(time)});
    changed_.notify_all();
}

void LeaseKeeper::forget(const std::string& tag) noexcept {
    const std::lock_guard lock{mutex_};
    renewals_.erase(tag);
}

void LeaseKeeper::renew_until_stopped() {
    std::unique_lock lock{mutex_};
    while (!stopped_) {
        if (renewals_.empty()) {
            changed_.wait(lock);
            continue;
        }
        const auto first =
            std::ranges::min_element(renewals_, {}, [](const auto& entry) { return entry.second.due; });
        const auto [tag, renewal] = *first;
        if (renewal.due > std::chrono::steady_clock::now()) {
            changed_.wait_until(lock, renewal.due);
            continue;
        }

        first->second.due = next_renewal(renewal.time);
        lock.unlock();
        try {
            master_.store_lease_if(renewal.id, tag, tag, renewal.time);
        } catch (const std::exception&) {
            // The next renewal may work. If none does, another client loads the item too.
        }
        lock.lock();
    }
}

Lease::Lease(LeaseKeeper& keeper, const CacheId& id, std::string_view replaced, Milliseconds time)
    : keeper_{keeper},
      id_{id},
      tag_{make_tag(lease_magic, random_version())},
      is_held_{keeper.master_.store_lease_if(id, replaced, tag_, time)} {
    if (is_held_) {
        keeper_.keep(tag_, id_, time);
    }
}

Lease::~Lease() {
    keeper_.forget(tag_);
    try {
        if (is_held_) {
            keeper_.master_.remove_if(id_, tag_);
        }
    } catch (const std::exception&) {
        // It will expire.
    }
}

bool Lease::redeem(const OutgoingValue& value, Milliseconds expiry) {
    const bool is_stored = keeper_.master_.store_if(id_, tag_, value, expiry, WhenAway::give_up);
    is_held_ = false;
    return is_stored;
}

}  // namespace datacache::redis
