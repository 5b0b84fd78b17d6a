#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <unordered_map>

#include <datacache/datacache.hpp>

#include "memcache/internal/waits.hpp"

namespace datacache::redis {

/// Lets one thread at a time work on an id, with no lock held while it does.
/// A wait that could never end, because it leads back to the waiter, throws Error (would_deadlock).
class Flights {
    struct Flight;
    using ById = std::unordered_map<CacheId, std::shared_ptr<Flight>>;

public:
    explicit Flights(const DataCache& cache) noexcept : waits_{detail::waits_of(cache)} {}

    /// The sole right to change the local copy of an id. It is never held while a loader runs.
    class Turn {
    public:
        Turn(Flights& flights, const CacheId& id);
        ~Turn();

        Turn(const Turn&) = delete;
        Turn& operator=(const Turn&) = delete;

    private:
        Flights& flights_;
        const CacheId& id_;
    };

    /// Calls `load`, unless another thread is doing so for this id: then gives its result, or its exception.
    AnyRef share_load(const CacheId& id, const std::function<AnyRef()>& load);

private:
    struct Flight {
        std::thread::id pilot = std::this_thread::get_id();
        std::atomic<bool> has_landed = false;
        AnyRef result{};
        std::exception_ptr failure{};
    };

    void await(const Flight& flight, std::unique_lock<std::mutex>& lock);
    void land(ById& flights, const CacheId& id) noexcept;

    const std::shared_ptr<detail::Waits> waits_;
    std::mutex mutex_;  // Only the lock of the Waits is taken under it.
    std::condition_variable landed_;
    ById turns_;
    ById loads_;
};

}  // namespace datacache::redis
