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
        flights.await(*current, lock);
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
        await(*flight, lock);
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

void Flights::await(const Flight& flight, std::unique_lock<std::mutex>& lock) {
    const detail::Waits::Edge edge{*waits_, flight.pilot, flight.has_landed, "another request for the item"};
    landed_.wait(lock, [&flight] { return flight.has_landed.load(); });
}

void Flights::land(ById& flights, const CacheId& id) noexcept {
    const std::lock_guard lock{mutex_};
    flights.extract(id).mapped()->has_landed = true;
    landed_.notify_all();
}

}  // namespace datacache::redis
