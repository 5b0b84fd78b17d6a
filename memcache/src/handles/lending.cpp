#include "memcache/internal/lending.hpp"

#include "memcache/src/checksum.hpp"
#include "memcache/src/handles/handle_access.hpp"
#include "memcache/src/handles/types.hpp"
#include "memcache/src/shared_parts.hpp"

namespace datacache::detail {
namespace {

/// Of the item's record. It is never `not_lent` or `lent_as_stored`.
std::uint32_t lending_checksum(const Item& item) {
    struct Sum final : Output {
        void write(std::span<const std::byte> bytes) override { value = checksum(bytes, value); }
        std::uint64_t value = 0;
    } sum;

    if (item.type->element) {
        sum.write({static_cast<const std::byte*>(item.data), item.array_bytes});
    } else {
        item.type->call_handler("write", [&](ItemGroup& group) { group.write_object(item.data, sum); });
    }
    return static_cast<std::uint32_t>(sum.value) | 2U;
}

}  // namespace

void lend(const AnyRef& ref) {
    Item* const item = HandleAccess::item(ref);
    if (item != nullptr && item->lent == Item::not_lent && item->type->parts->table.mark_lent(*item)) {
        item->lent = lending_checksum(*item);
    }
}

bool Item::has_changed_since_lent() const {
    const std::uint32_t expected = lent;
    return expected > lent_as_stored && lending_checksum(*this) != expected;
}

}  // namespace datacache::detail
