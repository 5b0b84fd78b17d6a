#include "remote/src/read_through/outages.hpp"

#include "platform/internal/process.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_outages = 1024;

}  // namespace

Outages::Outages(Probe probe, std::chrono::milliseconds first_delay, std::chrono::milliseconds max_delay)
    : probe_{std::move(probe)}, first_delay_{first_delay}, max_delay_{std::max(first_delay, max_delay)} {}

void Outages::reach(const std::string& server, std::string_view key, const std::string& name,
                    const std::function<void()>& call) {
    if (affects(server)) {
        throw Error{ErrorCode::offline, name + ": the source is offline"};
    }
    try {
        call();
    } catch (const Error& error) {
        if (error.code() == ErrorCode::offline) {
            begin(server, key);
        }
        throw;
    }
}

void Outages::begin(const std::string& server, std::string_view key) {
    const std::lock_guard lock{mutex_};
    if (closing_.stop_requested() || by_server_.size() == max_outages) {
        return;
    }
    if (!thread_.joinable()) {
        thread_ = platform::start_thread("dc-reconnect", [this] { reconnect(closing_.get_token()); });
    }
    by_server_.try_emplace(server, Outage{std::string{key}, first_delay_, after(first_delay_)});
    ++begun_;
    changed_.notify_all();
}

void Outages::end(const std::string& server) {
    const std::lock_guard lock{mutex_};
    by_server_.erase(server);
    changed_.notify_all();
}

bool Outages::affects(const std::string& server) const {
    const std::lock_guard lock{mutex_};
    return by_server_.contains(server);
}

bool Outages::wait_for_none(std::chrono::milliseconds timeout, const std::stop_token& stop) const {
    const EitherStop either{stop, closing_.get_token()};
    std::unique_lock lock{mutex_};
    return changed_.wait_until(lock, either.token(), after(timeout), [this] { return by_server_.empty(); });
}

void Outages::close() {
    closing_.request_stop();
    std::unique_lock lock{mutex_};
    if (thread_.get_id() == std::this_thread::get_id()) {
        return;
    }
    std::thread thread = std::move(thread_);
    lock.unlock();
    if (thread.joinable()) {
        thread.join();
    }
}

void Outages::reconnect(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    while (!stop.stop_requested()) {
        const auto first =
            std::ranges::min_element(by_server_, {}, [](const auto& entry) { return entry.second.next_try; });
        const Instant due =
            first == by_server_.end() ? after(std::chrono::hours{24}) : first->second.next_try;
        if (due > std::chrono::steady_clock::now()) {
            changed_.wait_until(lock, stop, due, [this, seen = begun_] { return begun_ != seen; });
            continue;
        }

        const std::string server = first->first;
        const std::string key = first->second.key;
        lock.unlock();
        const bool is_back = answers([&] { probe_(key, stop); });
        lock.lock();

        if (is_back && !stop.stop_requested()) {
            by_server_.erase(server);
            changed_.notify_all();
        } else if (const auto found = by_server_.find(server); found != by_server_.end()) {
            Outage& outage = found->second;
            outage.delay = outage.delay < max_delay_ / 2 ? outage.delay * 2 : max_delay_;
            outage.next_try = after(outage.delay);
        }
    }
}

bool Outages::answers(const std::function<void()>& probe) noexcept {
    try {
        probe();
    } catch (const Error& error) {
        return error.code() != ErrorCode::offline;
    } catch (...) {
        // The next read will meet the same failure, and report it.
    }
    return true;
}

}  // namespace datacache::remote
