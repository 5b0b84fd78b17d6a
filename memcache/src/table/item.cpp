#include "memcache/src/table/item.hpp"

#include <utility>

#include <datacache/error.hpp>

#include "memcache/src/table/item_state.hpp"
#include "platform/src/memory/aligned_blocks.hpp"

namespace datacache::detail {

std::size_t Metadata::destroy(Metadata* newest) noexcept {
    std::size_t bytes = 0;
    while (newest != nullptr) {
        bytes += newest->heap_bytes();
        delete std::exchange(newest, newest->older);
    }
    return bytes;
}

void* Item::operator new(std::size_t bytes) {
    return platform::align_block(::operator new(bytes + platform::block_slack_bytes), bytes);
}

void Item::operator delete(void* item) noexcept {
    ::operator delete(platform::plain_block(item, sizeof(Item)));
}

void Item::become(ItemState next) {
    if (!is_legal_transition(state, next)) {
        throw Error{ErrorCode::invalid_argument, "an item that is " + std::string{to_string(state)} +
                                                     " cannot become " + std::string{to_string(next)}};
    }
    state = next;
    if (next == ItemState::reusable) {
        lent.store(not_lent, std::memory_order_relaxed);  // Nobody else has the item now.
    }
}

bool Item::watch_pins() noexcept {
    std::uint32_t seen = pins.load(std::memory_order_acquire);
    while ((seen & ~watched) != 0) {
        if (pins.compare_exchange_weak(seen, seen | watched, std::memory_order_acquire)) {
            return true;
        }
    }
    return false;
}

}  // namespace datacache::detail
