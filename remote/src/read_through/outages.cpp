#include "remote/src/read_through/outages.hpp"

#include <optional>
#include <utility>

#include "remote/src/read_through/deadline.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_outages = 1024;

/// A server that takes longer to answer a probe counts as offline, until it answers one in the background.
constexpr std::chrono::seconds max_confirmation_time{2};

/// Nothing if the probe cannot tell.
std::optional<Contact> run_probe(const Outages::Probe& probe, const std::string& key,
                                 const std::stop_token& stop) noexcept {
    Contact contact = Contact::answered;
    try {
        probe(key, stop);
    } catch (const Error& error) {
        if (error.code() == ErrorCode::unsupported) {
            return std::nullopt;
        }
        contact = contact_of(error);
    } catch (...) {
        // The next read will meet the same failure, and report it.
    }
    return stop.stop_requested() ? Contact::none : contact;
}

}  // namespace

Outages::Outages(Probe probe, Probe fallback, std::chrono::milliseconds first_delay,
                 std::chrono::milliseconds max_delay)
    : probe_{std::move(probe)},
      fallback_{std::move(fallback)},
      first_delay_{first_delay},
      max_delay_{std::max(first_delay, max_delay)} {}

void Outages::reach(const Attempt& attempt, const std::function<void()>& call) {
    require_worth_trying(attempt);
    try {
        call();
    } catch (const Error& error) {
        if (const Contact contact = contact_of(error); contact != Contact::answered) {
            note_failure(attempt, contact);
        }
        throw;
    }
    note_answer(attempt.server);
}

void Outages::require_worth_trying(const Attempt& attempt) {
    const std::lock_guard lock{mutex_};
    const auto found = by_server_.find(attempt.server);
    if (found == by_server_.end()) {
        return;
    }
    Outage& outage = found->second;
    if (outage.contact == Contact::none || (attempt.is_cached && !std::exchange(outage.admits_one, false))) {
        throw Error{ErrorCode::offline, attempt.name + ": the source is offline"};
    }
}

void Outages::note_answer(const std::string& server) {
    const std::lock_guard lock{mutex_};
    if (const auto found = by_server_.find(server);
        found != by_server_.end() && found->second.contact == Contact::gateway_failed) {
        by_server_.erase(found);
        changed_.notify_all();
    }
}

void Outages::note_failure(const Attempt& attempt, Contact contact) {
    if (affects(attempt.server)) {
        return;
    }
    const Deadline deadline{max_confirmation_time, attempt.stop};
    const bool fails_alone = run_probe(probe_, attempt.key, deadline.token()) == Contact::answered;
    if (!fails_alone && !attempt.stop.stop_requested()) {
        begin(attempt, contact);
    }
}

void Outages::begin(const Attempt& attempt, Contact contact) {
    const std::lock_guard lock{mutex_};
    if (closing_.stop_requested() || by_server_.size() == max_outages) {
        return;
    }
    if (!thread_.joinable()) {
        thread_ = platform::start_thread("dc-reconnect", [this] { reconnect(closing_.get_token()); });
    }
    by_server_.try_emplace(attempt.server, Outage{attempt.key, first_delay_, after(first_delay_), contact});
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
        std::optional<Contact> contact = run_probe(probe_, key, stop);
        if (!contact && fallback_) {
            contact = run_probe(fallback_, key, stop);
        }
        lock.lock();

        if (contact.value_or(Contact::answered) == Contact::answered) {
            by_server_.erase(server);
            changed_.notify_all();
        } else if (const auto found = by_server_.find(server); found != by_server_.end()) {
            Outage& outage = found->second;
            outage.delay = outage.delay < max_delay_ / 2 ? outage.delay * 2 : max_delay_;
            outage.next_try = after(outage.delay);
            outage.contact = *contact;
            outage.admits_one = true;
        }
    }
}

}  // namespace datacache::remote
