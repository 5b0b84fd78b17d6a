#include "remote/src/redis/node.hpp"

#include <algorithm>
#include <exception>
#include <utility>
#include <vector>

#include <datacache/clock.hpp>

#include "platform/internal/process.hpp"

namespace datacache::redis {
namespace {

constexpr std::size_t max_batch_keys = 1024;

/// The name is only for whoever reads CLIENT LIST, and some services refuse it.
void try_to_name(Connection& connection, std::string_view name) {
    connection.queue({"CLIENT", "SETNAME", name});
    connection.receive_unchecked();
}

void call_for_events(Connection& connection, const Command& command) {
    try {
        connection.call(command);
    } catch (const Refusal& refusal) {
        if (refusal.code() == ErrorCode::offline) {
            throw;
        }
        throw Error{refusal.code(),
                    "Redis at " + to_string(connection.address()) +
                        " refuses tracking, by which it would tell of changes (" +
                        std::string{refusal.reply()} +
                        "). To do without, put events=false in the URL, with a max_local_age"};
    }
}

}  // namespace

Milliseconds boot_time() {
    return system_clock()->steady();
}

Node::Node(Address address, const MasterUrl& url, const TlsContext* tls, const Settings& settings,
           Callbacks callbacks, detail::Waits& waits)
    : address_{std::move(address)},
      url_{url},
      tls_{tls},
      settings_{settings},
      callbacks_{std::move(callbacks)},
      waits_{waits} {
    if (settings_.events) {
        events_ = open();
        events_id_ = std::to_string(events_->call({"HELLO", "2"}).field("id").number);
        try_to_name(*events_, "datacache-events");
        call_for_events(*events_, {"SUBSCRIBE", "__redis__:invalidate"});
        events_->become_subscriber();
    }

    lanes_.push_back({open_tracking(), {}, boot_time()});
    require_master(lanes_.front().connection->call({"HELLO", "2"}));
    if (events_) {
        listener_ = platform::start_thread("datacache-event", [this] { listen(); });
    }
}

bool Node::suits(const Settings& settings) const noexcept {
    return settings.events == settings_.events && settings.timeout == settings_.timeout &&
           settings.connections == settings_.connections;
}

std::unique_ptr<Connection> Node::open() const {
    return std::make_unique<Connection>(address_, url_.credentials, tls_, settings_.timeout);
}

std::unique_ptr<Connection> Node::open_tracking(const Command& options) const {
    std::unique_ptr<Connection> connection = open();
    try_to_name(*connection, "datacache-data");
    if (url_.database != 0) {
        connection->call({"SELECT", std::to_string(url_.database)});
    }

    // Not NOLOOP: it would also hide the evictions and expiries that our own commands set off.
    if (events_) {
        Command command{"CLIENT", "TRACKING", "on", "REDIRECT", events_id_};
        command.insert(command.end(), options.begin(), options.end());
        call_for_events(*connection, command);
    }
    return connection;
}

void Node::require_master(const Reply& greeting) const {
    if (greeting.field("role").text != "master") {
        throw Error{ErrorCode::offline, "Redis at " + to_string(address_) + " is a replica, not the master"};
    }
}

void Node::run(const Exchange& exchange) {
    use(borrow(), exchange);
}

Node::Lane& Node::borrow() {
    const std::thread::id self = std::this_thread::get_id();
    std::unique_lock lock{mutex_};
    for (;; await_lane(lock)) {
        if (failed_) {
            throw Error{ErrorCode::offline, "lost the connection to Redis at " + to_string(address_)};
        }
        if (const auto idle = std::ranges::find(lanes_, std::thread::id{}, &Lane::borrower);
            idle != lanes_.end()) {
            idle->borrower = self;
            return *idle;
        }
        if (lanes_.size() < settings_.connections) {
            return lanes_.emplace_back(Lane{nullptr, self, boot_time()});
        }
    }
}

void Node::await_lane(std::unique_lock<std::mutex>& lock) {
    // Any lane will do, so it is enough that one borrower does not wait for this thread.
    const auto lane = std::ranges::find_if(
        lanes_, [this](const Lane& busy) { return !waits_.would_deadlock(busy.borrower); });
    if (lane == lanes_.end()) {
        throw Error{ErrorCode::would_deadlock,
                    "every connection to the master is busy with a call that waits for this one"};
    }

    if (!lane_returned_) {
        lane_returned_ = std::make_shared<std::atomic<bool>>(false);
    }
    const std::shared_ptr<std::atomic<bool>> returned = lane_returned_;
    const std::thread::id borrower = lane->borrower;
    const detail::Waits::Edge edge{waits_, {&borrower, 1}, *returned, "a connection to the master"};
    changed_.wait(lock, [&] { return *returned || failed_; });
}

void Node::use(Lane& lane, const Exchange& exchange) {
    const Milliseconds start = boot_time();
    std::exception_ptr failure;
    try {
        if (!lane.connection) {
            std::unique_ptr<Connection> connection = open_tracking();
            const std::lock_guard lock{mutex_};
            lane.connection = std::move(connection);
        }
        exchange(*lane.connection);
    } catch (const Timeout&) {
        timed_out_ = true;
        failure = std::current_exception();
    } catch (...) {
        failure = std::current_exception();
    }

    // An exchange may stop halfway, as when a value does not fit. The connection must outlast that.
    try {
        if (lane.connection && !lane.connection->broken()) {
            lane.connection->settle();
        } else {
            fail();
        }
    } catch (...) {
        fail();
    }

    {
        const std::lock_guard lock{mutex_};
        lane.borrower = {};
        lane.known_alive = start;
        if (lane_returned_) {
            *std::exchange(lane_returned_, nullptr) = true;
        }
    }
    changed_.notify_all();
    if (failure) {
        std::rethrow_exception(failure);
    }
}

void Node::sync() {
    std::unique_lock lock{mutex_};
    bool is_answered = true;
    if (events_) {
        // The answer queues up behind every event that the server has for us.
        const std::uint64_t ping = ++pings_;
        events_->post({"PING"});
        is_answered = changed_.wait_for(lock, settings_.timeout, [&] { return pongs_ >= ping || failed_; });
    }
    lock.unlock();

    if (!is_answered) {
        timed_out_ = true;
    }
    if (!is_answered || failed_) {
        fail();
    }
}

void Node::watch(const Prefixes& prefixes) {
    if (!events_ || prefixes == watched_) {
        if (watcher_) {
            watcher_->call({"HELLO", "2"});
        }
        return;
    }
    Command options{"BCAST"};
    for (const std::string& prefix : prefixes) {
        options.insert(options.end(), {"PREFIX", prefix});
    }

    // The old connection closes after the new one is tracking, so no event falls between them.
    watcher_ = prefixes.empty() ? nullptr : open_tracking(options);
    watched_ = prefixes;
}

Milliseconds Node::check() {
    const auto greet = [this](Connection& connection) { require_master(connection.call({"HELLO", "2"})); };
    Milliseconds known_alive = boot_time();

    // A busy connection proves itself when its exchange ends.
    std::unique_lock lock{mutex_};
    for (Lane& lane : lanes_) {
        if (lane.borrower == std::thread::id{} && !failed_) {
            lane.borrower = std::this_thread::get_id();
            lock.unlock();
            try {
                use(lane, greet);
            } catch (const Error&) {
                fail();
            }
            lock.lock();
        }
        known_alive = std::min(known_alive, lane.known_alive);
    }
    lock.unlock();

    sync();
    if (timed_out_) {
        throw Timeout{"lost the connection to Redis at " + to_string(address_) + ": timed out"};
    }
    lock.lock();
    if (const Refusal refusal{address_, ping_refusal_}; refusal.code() == ErrorCode::offline) {
        throw Error{refusal};
    }
    return known_alive;
}

void Node::listen() noexcept {
    std::vector<std::string> keys;
    try {
        for (;;) {
            Reply message = events_->next_message();
            const bool is_event = message[0].text == "message" && message.elements.size() == 3;
            if (is_event) {
                for (Reply& key : message.elements[2].elements) {
                    keys.push_back(std::move(key.text));
                }
            }

            const bool has_more = is_event && events_->has_unread_bytes() && keys.size() < max_batch_keys;
            if (!has_more && !keys.empty()) {
                callbacks_.on_change(keys);
                keys.clear();
            }

            if (is_event && message[2].kind == Reply::Kind::nil) {
                callbacks_.on_flush();
            } else if (message[0].text == "pong" || message.kind == Reply::Kind::error) {
                take_answer_to_ping(message);
            }
        }
    } catch (...) {
        fail();
    }
}

/// After a failed save, Redis refuses PING along with writes. A refusal comes behind the events all the same.
void Node::take_answer_to_ping(const Reply& answer) {
    std::unique_lock lock{mutex_};
    const bool is_news = std::exchange(ping_refusal_, answer.text) != answer.text && !answer.text.empty();
    ++pongs_;
    changed_.notify_all();
    lock.unlock();

    if (const Refusal refusal{address_, answer.text}; is_news && refusal.code() != ErrorCode::offline) {
        callbacks_.on_trouble(refusal);
    }
}

void Node::fail() noexcept {
    // Every caller waits until the loss is reported: none may go on to trust a copy.
    std::call_once(loss_reported_, [this] {
        {
            const std::lock_guard lock{mutex_};
            failed_ = true;
            for (const Lane& lane : lanes_) {
                if (lane.connection) {
                    lane.connection->shut_down();
                }
            }
        }
        changed_.notify_all();
        if (events_) {
            events_->shut_down();
        }
        callbacks_.on_loss();
    });
}

void Node::stop() noexcept {
    fail();
    if (listener_.joinable()) {
        listener_.join();
    }
}

}  // namespace datacache::redis
