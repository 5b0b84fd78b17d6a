// DataCache::edit, and the Edit that it returns.

#include <algorithm>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/core.hpp"

namespace datacache {

using detail::HandleAccess;

struct AnyEdit::Origin {
    std::shared_ptr<detail::Core> core;
    AnyRef original;
};

AnyEdit DataCache::begin_edit(const CacheId& id, detail::TypeKey type) {
    AnyRef original = find(id, type);
    if (!original) {
        return {};
    }

    const detail::Item& item = *HandleAccess::item(original);
    AnyOwned copy;
    if (const std::optional<ElementType> element = item.type->element) {
        copy = core_->allocator.array(*element, item.array_bytes / element_bytes(*element));
        std::copy_n(original.bytes().data(), item.array_bytes, copy.bytes().data());
    } else {
        copy = core_->allocator.object(*item.type, item.payload_bytes);
        void* const blank = HandleAccess::item(copy)->data;
        item.type->call_handler("copy", [&](ItemGroup& group) { group.copy_object(item.data, blank); });
        core_->allocator.measure(copy);
    }

    auto origin = std::make_shared<HandleAccess::EditOrigin>();
    origin->core = core_;
    origin->original = std::move(original);
    return HandleAccess::make_edit(std::move(copy), std::move(origin));
}

AnyRef AnyEdit::publish() {
    if (!origin_) {
        throw Error{ErrorCode::invalid_argument, "cannot release an empty Edit"};
    }

    AnyRef published = origin_->core->publisher.replace(origin_->original, *this);
    origin_.reset();
    return published;
}

}  // namespace datacache
