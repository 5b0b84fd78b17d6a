#include "memcache/src/shedding.hpp"

namespace datacache::detail {

std::uint64_t shed(Memory& memory, Lock& lock, std::uint64_t bytes, Unwritten unwritten) {
    std::uint64_t freed = 0;
    while (freed < bytes && !memory.closed) {
        if (const std::size_t released = memory.pool.release_oldest(); released > 0) {
            freed += released;
            lock.free_released();
            continue;
        }

        const bool skip =
            unwritten == Unwritten::skip || (unwritten == Unwritten::wait && !memory.can_await_writes());
        Item* const victim = memory.residents.next_victim(skip ? Skip::everything : Skip::nothing);
        if (victim == nullptr) {
            break;
        }

        if (victim->is_unwritten()) {
            memory.writes.hurry(*victim);
            if (unwritten == Unwritten::stop) {
                break;
            }
            lock.await_batch();
        } else if (memory.residents.evict(*victim) && victim->state == ItemState::released) {
            freed += victim->entry.bytes;  // It did not pass through the pool.
            lock.free_released();
        }
    }
    return freed;
}

}  // namespace datacache::detail
