#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <unordered_map>
#include <utility>
#include <variant>

#include <datacache/cache_id.hpp>

#include "memcache/internal/errors.hpp"
#include "memcache/internal/waits.hpp"

namespace datacache::detail {

/// Work on one id by one thread, whose outcome other threads wait for instead of repeating it.
/// Its thread sets the outcome before it completes `done`. With neither a result nor a failure, those who
/// waited try for themselves.
template <class Result>
struct SharedWork {
    const std::thread::id thread = std::this_thread::get_id();
    Completion done;
    Result result{};
    Failure failure;

    /// Throws Error: would_deadlock, or closed if `stop` is requested first.
    void wait(Waits& waits, const std::stop_token& stop) {
        if (!done.wait_interruptibly(waits, {&thread, 1}, "another request for the item", stop)) {
            throw Error{ErrorCode::closed, "the request was stopped, or the cache is closed"};
        }
    }
};

/// Lets one thread at a time work on an id, with no lock held while it does. Thread-safe.
/// It is for work that itself changes the id in the cache. The cache's own reads and loads are SharedWork in
/// the table's slots, where such a change overtakes them.
template <class Result = std::monostate>
class SingleFlight {
    using Work = SharedWork<std::optional<Result>>;

public:
    /// The sole right to an id, until it is dropped. False if it was not granted.
    using Turn = std::shared_ptr<Work>;

    explicit SingleFlight(std::shared_ptr<Waits> waits) noexcept : waits_{std::move(waits)} {}

    [[nodiscard]] Turn try_take_turn(const CacheId& id) { return begin(id).first; }

    /// This and `share` throw as SharedWork::wait does.
    [[nodiscard]] Turn take_turn(const CacheId& id, const std::stop_token& stop = {}) {
        while (true) {
            const auto [turn, other] = begin(id);
            if (turn) {
                return turn;
            }
            other->wait(*waits_, stop);
        }
    }

    /// Calls `produce`, or takes the outcome of the thread that is doing so. A result is passed on to other
    /// threads if `is_for_all(result)`, and a failure unless `stop` has been requested.
    template <class Produce, class IsForAll>
    Result share(const CacheId& id, const std::stop_token& stop, const Produce& produce,
                 const IsForAll& is_for_all) {
        while (true) {
            const auto [turn, other] = begin(id);
            if (other) {
                other->wait(*waits_, stop);
                other->failure.rethrow();
                if (other->result) {
                    return *other->result;
                }
                continue;
            }

            try {
                Result result = produce();
                turn->result = is_for_all(result) ? std::optional{result} : std::nullopt;
                return result;
            } catch (...) {
                turn->failure = stop.stop_requested() ? Failure{} : Failure::current();
                throw;
            }
        }
    }

private:
    /// Either a turn for this thread, or the work of the thread that has it.
    std::pair<Turn, std::shared_ptr<Work>> begin(const CacheId& id) {
        const auto work = std::make_shared<Work>();
        if (const std::lock_guard lock{mutex_}; !under_way_.try_emplace(id, work).second) {
            return {nullptr, under_way_.at(id)};
        }

        const auto end = [this, id, work](Work* /*work*/) {
            const std::lock_guard lock{mutex_};
            under_way_.erase(id);
            work->done.complete();
        };
        return {Turn{work.get(), end}, nullptr};
    }

    const std::shared_ptr<Waits> waits_;
    std::mutex mutex_;
    std::unordered_map<CacheId, std::shared_ptr<Work>> under_way_;
};

}  // namespace datacache::detail
