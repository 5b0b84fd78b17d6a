#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "perf/harness.hpp"
#include "perf/stores.hpp"

namespace datacache::perf {

/// Items that are written until they are durable, and read back.
struct Workload {
    std::size_t item_bytes = 0;
    std::size_t items = 0;

    /// How many are announced at a time, to a store that can read ahead. With 0, they are read at random.
    std::size_t read_ahead_items = 0;

    [[nodiscard]] double gigabytes() const { return static_cast<double>(item_bytes * items) / 1e9; }
};

/// Slices of 512 KiB, which are four times the usual budget.
[[nodiscard]] Workload slice_workload(const Settings& settings);

/// A contender's speeds in GB/s, with a value for each turn.
struct Speeds {
    explicit Speeds(const std::string& name) : write{name}, cold_read{name}, read_again{name} {}

    Series write;
    Series cold_read;   ///< With nothing in the page cache.
    Series read_again;  ///< The third time, in the store that is still open.
};

/// Takes one turn, and adds its figures.
struct Runner {
    std::string name;
    std::function<void(Speeds&)> take_turn;
};

[[nodiscard]] Runner runner_for(const Settings& settings, StoreKind kind, Workload work);

/// Gives each its turns in alternation, and returns their speeds in the same order.
[[nodiscard]] std::vector<Speeds> run_in_turns(std::size_t turns, const std::vector<Runner>& runners);

}  // namespace datacache::perf
