#include "remote/src/redis/flights.hpp"

namespace datacache::redis {

Flights::Turn::Turn(Flights& flights, const CacheId& id) : flights_{flights}, id_{id} {
    const auto mine = std::make_shared<Flight>();
    std::unique_lock lock{flights.mutex_};
    for (;;) {
        const std::shared_ptr<Flight> current = flights.turns_.try_emplace(id, mine).first->second;
        if (current == mine) {
            return;
        }
        flights.await(id, *current, lock);
    }
}

Flights::Turn::~Turn() {
    flights_.land(flights_.turns_, id_);
}

AnyRef Flights::share_load(const CacheId& id, const std::function<AnyRef()>& load) {
    const auto mine = std::make_shared<Flight>();
    std::unique_lock lock{mutex_};
    const std::shared_ptr<Flight> flight = loads_.try_emplace(id, mine).first->second;
    if (flight != mine) {
        await(id, *flight, lock);
    }
    lock.unlock();

    if (flight == mine) {
        try {
            mine->result = load();
        } catch (...) {
            mine->failure = std::current_exception();
        }
        land(loads_, id);
    }
    if (flight->failure) {
        std::rethrow_exception(flight->failure);
    }
    return flight->result;
}

void Flights::await(const CacheId& id, const Flight& flight, std::unique_lock<std::mutex>& lock) {
    const std::thread::id self = std::this_thread::get_id();
    for (const Flight* ahead = &flight; ahead != nullptr && !ahead->has_landed;) {
        if (ahead->pilot == self) {
            throw Error{ErrorCode::would_deadlock,
                        "the request for " + to_string(id) + " would wait for itself"};
        }
        const auto next = awaited_by_.find(ahead->pilot);
        ahead = next != awaited_by_.end() ? next->second : nullptr;
    }

    awaited_by_[self] = &flight;
    landed_.wait(lock, [&flight] { return flight.has_landed; });
    awaited_by_.erase(self);
}

void Flights::land(ById& flights, const CacheId& id) noexcept {
    const std::lock_guard lock{mutex_};
    flights.extract(id).mapped()->has_landed = true;
    landed_.notify_all();
}

}  // namespace datacache::redis
