#include "remote/src/redis/link.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "memcache/internal/interruption.hpp"
#include "platform/internal/process.hpp"

namespace datacache::redis {
namespace {

constexpr int max_redirections = 8;
constexpr Milliseconds longest_pause_between_rounds{1'000};

/// Reads "MOVED 3999 host:port". With no host, it is the one that answered.
Address redirection_target(std::string_view reply, const Address& answering) {
    const std::string_view target = reply.substr(reply.rfind(' ') + 1);
    const std::size_t colon = target.rfind(':');
    const long port = std::strtol(std::string{target.substr(colon + 1)}.c_str(), nullptr, 10);
    if (colon == std::string_view::npos || port < 1 || port > 65535) {
        throw Error{ErrorCode::remote_error, "Redis at " + to_string(answering) + " redirected us nowhere"};
    }
    return {colon == 0 ? answering.host : std::string{target.substr(0, colon)}, static_cast<int>(port)};
}

}  // namespace

Link::Link(std::string_view url, const SettingValues& local_settings, std::shared_ptr<detail::Waits> waits)
    : waits_{std::move(waits)},
      url_{parse_url(url)},
      tls_{url_.tls ? std::make_unique<TlsContext>(*url_.tls) : nullptr},
      settings_{local_settings, url_.settings},
      keys_{settings_.current()->prefix},
      locator_{url_, tls_.get()} {}

void Link::start(LinkObserver* observer) {
    std::unique_lock lock{mutex_};
    observer_ = observer;
    thread_ = platform::start_thread("datacache-link", [this] { make_rounds(); });
    await_round(lock);
    if (failure_ && failure_->code() != ErrorCode::offline) {
        throw Error{*failure_};
    }
}

void Link::stop() noexcept {
    std::unique_lock lock{mutex_};
    stopped_ = true;
    std::thread rounds = std::move(thread_);
    lock.unlock();
    changed_.notify_all();
    if (rounds.joinable()) {
        rounds.join();
    }
}

std::optional<Error> Link::outage() const {
    const std::lock_guard lock{mutex_};
    if (stopped_) {
        return Error{ErrorCode::closed, "the connection to the master is closed"};
    }
    const auto is_reached = [this](const Topology::Range& range) {
        const std::shared_ptr<Node> node = find_node({.server = range.owner});
        return node && !node->failed();
    };
    if (!topology_.ranges.empty() && std::ranges::all_of(topology_.ranges, is_reached)) {
        return std::nullopt;
    }
    return failure_.value_or(Error{ErrorCode::offline, "lost the connection to " + url_.shown});
}

// Requests

void Link::run(std::string_view key, WhenAway when_away, const Exchange& exchange) {
    run(Route{.key = key}, when_away, exchange);
}

void Link::run_everywhere(const Exchange& exchange) {
    std::unique_lock lock{mutex_};
    if (topology_.ranges.empty()) {
        lock.unlock();
        WaitPolicy policy{WhenAway::retry, deadline_from_now()};
        static_cast<void>(node_for({}, policy));
        lock.lock();
    }
    const std::set<Address> servers = topology_.servers();
    lock.unlock();

    for (const Address& server : servers) {
        run(Route{.server = server}, WhenAway::retry, exchange);
    }
}

Link::Deadline Link::deadline_from_now() const {
    const std::shared_ptr<const Settings> settings = settings_.current();
    return std::chrono::steady_clock::now() + settings->timeout +
           static_cast<std::int64_t>(settings->retries) * settings->retry_delay;
}

void Link::run(const Route& first, WhenAway when_away, const Exchange& exchange) {
    WaitPolicy policy{when_away, deadline_from_now()};
    for (std::uint64_t attempt = 0;; ++attempt) {
        try {
            follow(first, policy, exchange);
            return;
        } catch (const Error& error) {
            const std::shared_ptr<const Settings> settings = settings_.current();
            if (error.code() != ErrorCode::offline || attempt >= settings->retries ||
                std::chrono::steady_clock::now() >= policy.deadline) {
                throw;
            }
            if (when_away == WhenAway::give_up) {
                const std::lock_guard lock{mutex_};
                if (failure_) {
                    throw;
                }
            }
            pause(settings->retry_delay);
        }
    }
}

void Link::follow(Route route, WaitPolicy& policy, const Exchange& exchange) {
    for (int redirections = 0;; ++redirections) {
        const std::shared_ptr<Node> node = node_for(route, policy);
        try {
            node->run([&](Connection& connection) {
                connection.set_asking(route.asking);
                exchange(connection);
            });
            return;
        } catch (const Refusal& refusal) {
            if (refusal.kind() == "MOVED") {
                reset();
            } else if (refusal.kind() == "READONLY") {
                std::unique_lock lock{mutex_};
                await_round(lock, policy.deadline);  // It has been demoted.
            }
            route.asking = refusal.kind() == "ASK";
            if ((refusal.kind() != "MOVED" && !route.asking) || redirections == max_redirections) {
                throw Error{refusal};
            }
            route.server = redirection_target(refusal.reply(), node->address());
        } catch (const Error&) {
            if (!node->timed_out()) {
                policy.deadline = deadline_from_now();  // A long transfer that breaks has not been waiting.
            } else if (policy.when_away == WhenAway::give_up) {
                policy.deadline = {};
            }
            throw;
        }
    }
}

std::shared_ptr<Node> Link::node_for(const Route& route, WaitPolicy& policy) {
    std::unique_lock lock{mutex_};
    require_open();
    std::shared_ptr<Node> node = find_node(route);
    if (node && !node->failed()) {
        return node;
    }

    if (node && node->timed_out() && policy.when_away == WhenAway::give_up) {
        policy.deadline = {};
        throw Error{ErrorCode::offline, "the master " + url_.shown + " is away: it does not answer"};
    }

    const bool is_untried = route.server && redirected_.insert(*route.server).second;
    if (node || is_untried || policy.when_away == WhenAway::retry) {
        const bool has_ended = await_round(lock, policy.deadline);
        node = find_node(route);
        if (!has_ended && !failure_ && (!node || node->failed())) {
            throw Error{ErrorCode::offline, "the master " + url_.shown + " is away: it does not answer"};
        }
    }
    if (!node) {
        const bool is_lasting = failure_ && failure_->code() == ErrorCode::permission_denied;
        throw Error{is_lasting && policy.when_away == WhenAway::retry ? failure_->code() : ErrorCode::offline,
                    "the master " + url_.shown +
                        " is away: " + (failure_ ? failure_->what() : "no server has the key's slot")};
    }
    return node;
}

std::shared_ptr<Node> Link::find_node(const Route& route) const {
    const Address* const server = route.server ? &*route.server : topology_.owner_of(route.key);
    const auto found = server != nullptr ? nodes_.find(*server) : nodes_.end();
    return found != nodes_.end() ? found->second : nullptr;
}

void Link::sync() {
    const Milliseconds start = boot_time();
    const Deadline deadline = deadline_from_now();
    std::unique_lock lock{mutex_};

    // A connection that is busy in one round has usually proved itself by the next.
    for (int round = 0; round < 2 && await_round(lock, deadline); ++round) {
        if (known_current_ >= start && settings_.current()->events) {
            return;
        }
    }
    lock.unlock();
    reset();
}

void Link::sync(std::string_view key) {
    std::unique_lock lock{mutex_};
    const std::shared_ptr<Node> node = find_node({.key = key});
    lock.unlock();
    if (node) {
        node->sync();
    }
}

void Link::watch(Prefixes prefixes) {
    const std::lock_guard lock{mutex_};
    prefixes_ = std::move(prefixes);
}

void Link::await_round() {
    std::unique_lock lock{mutex_};
    await_round(lock);
}

bool Link::await_round(std::unique_lock<std::mutex>& lock, std::optional<Deadline> deadline) {
    const std::uint64_t round = rounds_begun_ + 1;
    rounds_awaited_ = round;
    changed_.notify_all();
    const auto has_ended = [&] { return rounds_ended_ >= round || stopped_; };
    if (deadline) {
        changed_.wait_until(lock, *deadline, has_ended);
    } else {
        changed_.wait(lock, has_ended);
    }
    require_open();
    return has_ended();
}

void Link::pause(Milliseconds time) {
    detail::Interruptible::check();
    std::unique_lock lock{mutex_};
    changed_.wait_for(lock, time, [this] { return stopped_.load(); });
    require_open();
}

void Link::require_open() const {
    if (stopped_) {
        throw Error{ErrorCode::closed, "the connection to the master is closed"};
    }
}

// Rounds

void Link::make_rounds() {
    Milliseconds back_off{0};
    std::unique_lock lock{mutex_};
    while (!stopped_) {
        ++rounds_begun_;
        was_reset_ = false;
        lock.unlock();
        const std::shared_ptr<const Settings> settings = settings_.current();
        publish(make_round(*settings), *settings);
        lock.lock();

        const Milliseconds heartbeat = std::min(settings->max_staleness / 4, longest_pause_between_rounds);
        const Milliseconds soonest = std::min(settings->retry_delay, heartbeat);
        back_off = failure_ ? std::clamp(back_off * 2, soonest, heartbeat) : Milliseconds{0};

        // A reset brings the next round forward, but not so far that a server which hangs up is flooded.
        const auto is_awaited = [this] { return stopped_ || rounds_awaited_ > rounds_begun_; };
        changed_.wait_for(lock, failure_ ? back_off : soonest, is_awaited);
        if (!failure_) {
            changed_.wait_for(lock, heartbeat - soonest, [&] { return is_awaited() || was_reset_; });
        }
    }

    const Nodes nodes = std::exchange(nodes_, {});
    lock.unlock();
    for (const auto& [server, node] : nodes) {
        node->stop();
    }
}

Link::Round Link::make_round(const Settings& settings) {
    std::unique_lock lock{mutex_};
    Round round{.topology = topology_, .nodes = nodes_};
    lock.unlock();

    // While nobody can say who the master is, we keep to the last one, and vouch for no copy.
    try {
        const Milliseconds start = boot_time();
        round.topology = locator_.locate(settings.timeout);
        round.known_current = start;
    } catch (const Error& error) {
        round.failure = error;
    }

    lock.lock();
    if (round.topology != topology_) {
        redirected_.clear();
    }
    std::set<Address> servers = round.topology.servers();
    servers.insert(redirected_.begin(), redirected_.end());
    const Prefixes prefixes = prefixes_;
    lock.unlock();

    std::erase_if(round.nodes, [&](const Nodes::value_type& entry) {
        const auto& [server, node] = entry;
        const bool is_spent = node->failed() || !node->suits(settings) || !servers.contains(server);
        if (is_spent) {
            node->stop();
        }
        return is_spent;
    });
    for (const Address& server : servers) {
        visit(server, settings, prefixes, round);
    }
    return round;
}

void Link::visit(const Address& server, const Settings& settings, const Prefixes& prefixes, Round& round) {
    std::shared_ptr<Node> node = round.nodes[server];
    try {
        if (!node) {
            node = std::make_shared<Node>(server, url_, tls_.get(), settings, node_callbacks(), *waits_);
        }
        node->watch(prefixes);
        const Milliseconds known_current = node->check();
        if (round.known_current) {
            round.known_current = std::min(*round.known_current, known_current);
        }
        round.nodes[server] = node;
    } catch (const std::exception& failure) {
        const auto* const error = dynamic_cast<const Error*>(&failure);
        round.failure = Error{error != nullptr ? error->code() : ErrorCode::offline, failure.what()};
        if (node) {
            node->stop();
        }
        round.nodes.erase(server);
        const std::lock_guard lock{mutex_};
        redirected_.erase(server);
    }
}

void Link::publish(Round round, const Settings& settings) {
    const std::lock_guard lock{mutex_};
    const bool has_moved = !topology_.ranges.empty() && round.topology != topology_;
    const bool begins_outage = round.failure && !failure_;
    topology_ = std::move(round.topology);
    nodes_.swap(round.nodes);
    failure_ = std::move(round.failure);
    known_current_ = round.known_current;
    owes_recovery_ = owes_recovery_ || has_moved || failure_;
    ++rounds_ended_;
    changed_.notify_all();
    if (observer_ == nullptr) {
        return;
    }

    if (has_moved) {
        observer_->on_reset();
    }
    if (round.known_current) {
        observer_->on_heartbeat(*round.known_current + settings.max_staleness - boot_time());
    }
    if (begins_outage) {
        observer_->on_failure(*failure_);
    }
    if (!failure_ && std::exchange(owes_recovery_, false)) {
        observer_->on_recovery();
    }
}

Node::Callbacks Link::node_callbacks() {
    return {.on_change =
                [this](std::span<const std::string> keys) {
                    if (observer_ != nullptr) {
                        observer_->on_change(keys);
                    }
                },
            .on_flush =
                [this] {
                    if (observer_ != nullptr) {
                        observer_->on_flush();
                    }
                },
            .on_loss = [this] { reset(); },
            .on_trouble =
                [this](const Error& error) {
                    if (observer_ != nullptr) {
                        observer_->on_failure(error);
                    }
                }};
}

void Link::reset() {
    const std::lock_guard lock{mutex_};
    was_reset_ = true;
    owes_recovery_ = true;
    changed_.notify_all();
    if (observer_ != nullptr && !stopped_) {
        observer_->on_reset();
    }
}

}  // namespace datacache::redis
