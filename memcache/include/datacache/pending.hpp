#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include <datacache/export.hpp>
#include <datacache/handles.hpp>

namespace datacache {

namespace detail {
class RequestHandle;
}

/// Which queued request starts first. Those of one urgency start in order. A `prefetch` comes between
/// `normal` and `low`. The numbers are stable.
enum class Urgency : std::uint8_t { low = 0, normal = 1, high = 2 };

/// A Pending whose type is known only at run time.
class DATACACHE_API AnyPending {
public:
    /// One that is ready, with a miss.
    AnyPending() noexcept = default;

    /// Whether it has ended, so that `get` will not wait: with the item, a miss or an error.
    [[nodiscard]] bool ready() const noexcept;

    /// Waits for the end, and collects the item: an empty Ref is a miss. A request that is still queued runs
    /// on this thread. Throws what the request met, or Error: cancelled, closed, would_deadlock, and
    /// invalid_argument if the item has been collected already.
    AnyRef get();

    /// Ends the request with Error (cancelled), unless it is ready. Returns whether it did.
    /// A read or a load that has begun goes on, and its item enters the cache.
    bool cancel() noexcept;

    /// Moves a request that is still queued behind the others of that urgency.
    void set_urgency(Urgency urgency);

    /// Calls `callback` once when it is ready: on a thread of the cache that runs only such callbacks, one at
    /// a time, or here if it is ready already. What it throws is ignored.
    void on_done(std::function<void()> callback);

private:
    friend class DataCache;
    explicit AnyPending(std::shared_ptr<detail::RequestHandle> handle) noexcept
        : handle_{std::move(handle)} {}

    std::shared_ptr<detail::RequestHandle> handle_;
};

/// An item that has been asked for. Thread-safe, and it may outlive its cache. Only `get` waits.
///
/// Copies share one request, and dropping them cancels nothing. A ready one pins its item until it is
/// collected or the last copy is dropped. While such items hold half the budget, no further request starts,
/// except in its own `get`.
template <class T>
class Pending : public AnyPending {
public:
    Pending() noexcept = default;

    Ref<T> get() { return AnyPending::get().template as<T>(); }

private:
    friend class DataCache;
    explicit Pending(AnyPending&& pending) noexcept : AnyPending{std::move(pending)} {}
};

}  // namespace datacache
