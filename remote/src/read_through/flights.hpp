#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <unordered_map>

#include "memcache/internal/waits.hpp"
#include "remote/src/read_through/copy.hpp"

namespace datacache::remote {

/// What the rules make of a request.
struct Resolution {
    std::optional<Copy> copy{};  ///< Nothing if it is not found.
    bool asked = false;          ///< The cache could not answer by itself.
    bool downloaded = false;
    bool offline = false;
};

/// Lets one thread at a time deal with the source about an id, so that a slow download can never overwrite
/// a later write. No lock is held meanwhile. The waits throw Error: closed, would_deadlock.
class Flights {
public:
    explicit Flights(const DataCache& cache) noexcept : waits_{detail::waits_of(cache)} {}

    /// Calls `resolve`, or takes the outcome of a thread that is asking already.
    [[nodiscard]] Resolution share(const CacheId& id, const std::stop_token& stop,
                                   const std::function<Resolution()>& resolve);

    /// Waits for its turn, and calls `change`.
    void take_turn(const CacheId& id, const std::stop_token& stop, const std::function<void()>& change);

    /// Calls `change` only if it need not wait.
    void if_idle(const CacheId& id, const std::function<void()>& change);

private:
    struct Flight;
    class Turn;

    /// Returns null if the id is idle; otherwise its flight, once that has landed.
    std::shared_ptr<const Flight> await(std::unique_lock<std::mutex>& lock, const CacheId& id,
                                        const std::stop_token& stop);

    const std::shared_ptr<detail::Waits> waits_;
    std::mutex mutex_;
    std::unordered_map<CacheId, std::shared_ptr<Flight>> under_way_;
};

}  // namespace datacache::remote
