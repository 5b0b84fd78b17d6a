#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <memory>
#include <string_view>
#include <thread>
#include <unordered_map>

#include <datacache/cache_id.hpp>
#include <datacache/handles.hpp>

namespace datacache::detail {

/// A disk read or a load under way, which other threads join rather than repeat.
/// It holds a pin, so the last pointer to it must be dropped outside the cache's lock.
struct Flight {
    enum class Kind : std::uint8_t { read, load };

    Flight(const CacheId& flight_id, Kind flight_kind) noexcept : id{flight_id}, kind{flight_kind} {}

    const CacheId id;
    const Kind kind;
    const std::thread::id thread = std::this_thread::get_id();

    /// The id was changed after the flight began, so its result must not enter the cache.
    bool overtaken = false;

    std::atomic<bool> done{false};
    std::condition_variable landed;
    AnyRef result;
    std::exception_ptr load_error;
};

/// The flights that can be joined: at most one for an id. Used under the cache's lock.
class Flights {
public:
    [[nodiscard]] std::shared_ptr<Flight> find(const CacheId& id) const {
        const auto found = flights_.find(id);
        return found != flights_.end() ? found->second : nullptr;
    }

    [[nodiscard]] std::shared_ptr<Flight> begin(const CacheId& id, Flight::Kind kind) {
        return flights_.emplace(id, std::make_shared<Flight>(id, kind)).first->second;
    }

    void end(Flight& flight) noexcept {
        if (!flight.overtaken) {
            flights_.erase(flight.id);
        }
        flight.done = true;
        flight.landed.notify_all();
    }

    void overtake(const CacheId& id) noexcept {
        if (const auto found = flights_.find(id); found != flights_.end()) {
            found->second->overtaken = true;
            flights_.erase(found);
        }
    }

    void overtake_group(std::string_view group) noexcept {
        std::erase_if(flights_, [group](const auto& entry) {
            entry.second->overtaken = entry.first.group() == group;
            return entry.second->overtaken;
        });
    }

private:
    std::unordered_map<CacheId, std::shared_ptr<Flight>> flights_;
};

}  // namespace datacache::detail
