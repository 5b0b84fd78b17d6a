#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/group_event.hpp>
#include <datacache/options.hpp>

#include "memcache/internal/workers.hpp"

namespace datacache::detail {

/// Carries events from wherever they happen, under any lock, to Options::on_event, which runs under none.
class EventQueue {
public:
    /// The options outlive this. `reporter` is woken to call `report`.
    EventQueue(const Options& options, Workers& reporter) noexcept : options_{options}, reporter_{reporter} {}

    /// For any thread. It does nothing if nobody listens.
    void post(GroupEvent::Kind kind, std::string_view group, std::uint64_t items) noexcept;

    /// For one thread at a time, so that the events keep their order.
    void report() noexcept;

private:
    const Options& options_;
    Workers& reporter_;

    std::mutex mutex_;  // No other lock is taken under it.
    std::vector<GroupEvent> waiting_;
    std::map<std::string, std::size_t, std::less<>> last_of_group_;  // Places in `waiting_`.
};

}  // namespace datacache::detail
