#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "memcache/internal/fork_check.hpp"
#include "memcache/src/handles/types.hpp"
#include "memcache/src/table/table.hpp"

namespace datacache::detail {

/// Look-ups that Stats counts, and that `reads_by_tier` does not.
struct ExtraReads {
    std::atomic<std::uint64_t> memory{0};
    std::atomic<std::uint64_t> disk{0};
    std::atomic<std::uint64_t> missed{0};
};

/// The parts that a handle needs in order to be dropped, which therefore live until both the cache and its
/// last item have gone. Each has its own lock, and is built on those above it.
struct SharedParts {
    /// `options` have their defaults filled in.
    explicit SharedParts(const Options& options)
        : clock{options.clock},
          source{options.memory_source},
          budget{options, guard_thread},
          pool{options, budget, guard_thread},
          writes{budget, *clock, *waits, writer_thread},
          table{options, budget, pool, writes, guard_thread} {}

    const ForkCheck fork;
    const std::shared_ptr<Clock> clock;
    const std::shared_ptr<MemorySource> source;
    const std::shared_ptr<Waits> waits = std::make_shared<Waits>();
    Workers guard_thread{"datacache-guard", 1};
    Workers writer_thread{"datacache-write", 1};

    TypeRegistry types{this};
    Budget budget;
    Pool pool;
    WriteQueue writes;
    Table table;
    ExtraReads extra_reads;
};

}  // namespace datacache::detail
