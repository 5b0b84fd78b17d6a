#include "memcache/src/memory/memory.hpp"

#include <utility>

namespace datacache::detail {

Memory::Memory(const Options& options)
    : clock{options.clock},
      source{options.memory_source},
      budget{options.memory_limit, options.memory_high_mark, options.memory_low_mark},
      pool{budget, *source, *clock, work, options.pool_idle_time},
      writes{budget, *clock, work},
      residents{options, budget, pool, writes, group_use, work, counts} {}

void Memory::require_open() const {
    if (closed) {
        throw Error{ErrorCode::closed, "the cache is closed"};
    }
}

Lock::~Lock() {
    free_released();
    memory_.room_changed.notify_all();

    const bool should_shrink = memory_.pressure == Pressure::critical || memory_.budget.is_above_high_mark();
    if (should_shrink && std::this_thread::get_id() != memory_.writer_thread) {
        memory_.work.raise();
    }

    if (memory_.live_items == 0) {
        const std::shared_ptr<Memory> last_owner = std::move(memory_.self);
        lock_.unlock();
    }
}

void Lock::free_released() noexcept {
    while (memory_.pool.has_released()) {
        ItemChain items = memory_.pool.take_released();
        const std::size_t count = items.size();
        std::uint64_t bytes = 0;
        unlocked([&] { bytes = Pool::destroy(items); });

        memory_.budget.credit(Account::pooled, bytes);
        memory_.live_items -= count;
        memory_.room_changed.notify_all();
    }
}

std::optional<Error> Lock::flush() {
    Flush flush;
    const Waits::Edge edge{*memory_.waits, memory_.writer_thread, flush.done, "the cache's writer"};

    memory_.residents.apply_hits();
    memory_.writes.begin_flush(flush);
    while (!flush.done) {
        wait(memory_.written);
    }
    return flush.error;
}

void Lock::await_batch() {
    wait_for(memory_.written, std::chrono::milliseconds{50});
}

bool Lock::await_commit(const CacheId& id) {
    bool waited = false;
    for (; memory_.writes.is_committing(id); waited = true) {
        if (!memory_.can_await_writes()) {
            throw Error{ErrorCode::would_deadlock, "cannot wait here for the commit of " + to_string(id)};
        }
        await_batch();
    }
    return waited;
}

void Lock::join(Flight& flight) {
    const Waits::Edge edge{*memory_.waits, flight.thread, flight.done, "the item's load"};
    while (!flight.done) {
        wait(flight.landed);
    }
}

}  // namespace datacache::detail
