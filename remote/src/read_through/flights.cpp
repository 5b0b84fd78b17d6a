#include "remote/src/read_through/flights.hpp"

#include <atomic>
#include <thread>

#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {

/// Its leader sets the outcome before it lands. With none, those who waited try for themselves.
struct Flights::Flight {
    std::thread::id leader = std::this_thread::get_id();
    std::condition_variable_any changed;
    std::atomic<bool> landed = false;

    std::optional<Resolution> resolution;
    std::optional<std::pair<ErrorCode, std::string>> error;  // Each thread throws an Error of its own.
    std::exception_ptr other_exception;
};

/// Leads a flight, with the lock let go.
class Flights::Turn {
public:
    Turn(Flights& flights, std::unique_lock<std::mutex>& lock, const CacheId& id)
        : flights_{flights}, id_{id} {
        flights_.under_way_.emplace(id_, flight_);
        lock.unlock();
    }

    ~Turn() {
        const std::lock_guard lock{flights_.mutex_};
        flights_.under_way_.erase(id_);
        flight_->landed = true;
        flight_->changed.notify_all();
    }

    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    Resolution resolve_for_all(const std::function<Resolution()>& resolve, const std::stop_token& stop) {
        try {
            Resolution resolution = resolve();
            if (resolution.asked) {
                flight_->resolution = resolution;
            }
            return resolution;
        } catch (const Error& error) {
            if (!stop.stop_requested()) {
                flight_->error.emplace(error.code(), error.what());
            }
            throw;
        } catch (...) {
            if (!stop.stop_requested()) {
                flight_->other_exception = std::current_exception();
            }
            throw;
        }
    }

private:
    Flights& flights_;
    const CacheId& id_;
    const std::shared_ptr<Flight> flight_ = std::make_shared<Flight>();
};

Resolution Flights::share(const CacheId& id, const std::stop_token& stop,
                          const std::function<Resolution()>& resolve) {
    for (;;) {
        std::unique_lock lock{mutex_};
        const std::shared_ptr<const Flight> flight = await(lock, id, stop);
        if (!flight) {
            return Turn{*this, lock, id}.resolve_for_all(resolve, stop);
        }
        if (flight->resolution) {
            return *flight->resolution;
        }
        if (flight->error) {
            throw Error{flight->error->first, flight->error->second};
        }
        if (flight->other_exception) {
            std::rethrow_exception(flight->other_exception);
        }
    }
}

void Flights::take_turn(const CacheId& id, const std::stop_token& stop, const std::function<void()>& change) {
    for (;;) {
        std::unique_lock lock{mutex_};
        if (!await(lock, id, stop)) {
            const Turn turn{*this, lock, id};
            change();
            return;
        }
    }
}

void Flights::if_idle(const CacheId& id, const std::function<void()>& change) {
    std::unique_lock lock{mutex_};
    if (!under_way_.contains(id)) {
        const Turn turn{*this, lock, id};
        change();
    }
}

std::shared_ptr<const Flights::Flight> Flights::await(std::unique_lock<std::mutex>& lock, const CacheId& id,
                                                      const std::stop_token& stop) {
    throw_if_stopped(stop);
    const auto found = under_way_.find(id);
    if (found == under_way_.end()) {
        return nullptr;
    }

    const std::shared_ptr<Flight> flight = found->second;
    {
        const detail::Waits::Edge edge{*waits_, flight->leader, flight->landed,
                                       "the source's request for the item"};
        flight->changed.wait(lock, stop, [&flight] { return flight->landed.load(); });
    }
    lock.unlock();  // Dropping a flight can call the cache.
    throw_if_stopped(stop);
    return flight;
}

}  // namespace datacache::remote
