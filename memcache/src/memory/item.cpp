#include "memcache/src/memory/item.hpp"

#include "platform/src/memory/aligned_blocks.hpp"

namespace datacache::detail {

void* Item::operator new(std::size_t bytes) {
    return platform::align_block(::operator new(bytes + platform::block_slack_bytes), bytes);
}

void Item::operator delete(void* item) noexcept {
    ::operator delete(platform::plain_block(item, sizeof(Item)));
}

}  // namespace datacache::detail
