#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include <datacache/memory_listener.hpp>

#include "memcache/internal/fork_check.hpp"
#include "memcache/internal/waits.hpp"
#include "memcache/src/intrusive.hpp"

namespace datacache::detail {

/// The application's memory listeners. Thread-safe, and calling them allocates nothing.
class Listeners : public std::enable_shared_from_this<Listeners> {
public:
    /// How far an alert has gone through the listeners.
    using Cursor = std::uint64_t;

    explicit Listeners(std::shared_ptr<Waits> waits) noexcept : waits_{std::move(waits)} {}

    [[nodiscard]] Registration add(MemoryListener listener);

    /// Calls the next listener, and returns what it says it freed; nothing if there are no more.
    /// One that this thread is already inside is passed over.
    std::optional<std::size_t> call_next(Cursor& cursor, std::uint64_t bytes) noexcept;

private:
    struct Call {
        Cursor listener = 0;
        std::thread::id thread = std::this_thread::get_id();
        std::atomic<bool>* ended = nullptr;  ///< If a thread is waiting for it.
        ListHook hook{};
    };

    void remove(Cursor listener) noexcept;
    [[nodiscard]] bool is_running_here(Cursor listener) const noexcept;

    const ForkCheck fork_;
    std::shared_ptr<Waits> waits_;
    std::mutex mutex_;
    std::condition_variable call_ended_;
    std::map<Cursor, std::shared_ptr<const MemoryListener>> listeners_;
    List<Call, &Call::hook> calls_;
    Cursor last_added_ = 0;
};

}  // namespace datacache::detail
