// DataCache::edit, and the Edit that it returns.

#include <algorithm>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/changes.hpp"
#include "memcache/src/peers.hpp"

namespace datacache {
namespace {

using detail::HandleAccess;

/// Empty if it will not wait for room.
AnyOwned copy_of(const AnyRef& original, detail::Core& core, detail::WaitPolicy wait) {
    const detail::Item& item = *HandleAccess::item(original);
    const detail::AllocationRequest request{
        .wait = wait, .held_bytes = item.payload_bytes + core.parts->table.overhead_bytes()};
    if (const std::optional<ElementType> element = item.type->element) {
        AnyOwned copy = core.allocator.array(*element, item.array_bytes / element_bytes(*element), request);
        std::copy_n(original.bytes().data(), copy.bytes().size(), copy.bytes().data());
        return copy;
    }

    AnyOwned copy = core.allocator.object(*item.type, item.payload_bytes, request);
    if (copy) {
        void* const blank = HandleAccess::item(copy)->data;
        item.type->call_handler("copy", [&](ItemGroup& group) { group.copy_object(item.data, blank); });
        core.allocator.measure(copy);
    }
    return copy;
}

}  // namespace

struct AnyEdit::Origin {
    std::shared_ptr<detail::Core> core;
    AnyRef original;
};

AnyEdit DataCache::begin_edit(const CacheId& id, detail::TypeKey type) {
    AnyRef original = find(id, type);
    AnyOwned copy = original ? copy_of(original, *core_, detail::WaitPolicy::never) : AnyOwned{};

    // Edits that each pinned an original and waited for a copy could fill the budget and wait for each other.
    // So one at a time waits for room, and the rest hold nothing meanwhile.
    if (original && !copy) {
        const CacheId any_edit;
        auto turn = core_->waiting_edits.try_take_turn(any_edit);
        if (!turn) {
            original.reset();
            turn = core_->waiting_edits.take_turn(any_edit, core_->parts->table.closing());
            original = find(id, type);
        }
        copy = original ? copy_of(original, *core_, detail::WaitPolicy::for_pins) : AnyOwned{};
    }
    if (!original) {
        return {};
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

    detail::Core& core = *origin_->core;
    const AnyRef& original = origin_->original;
    const CacheId& id = HandleAccess::item(original)->id;
    core.require_open();
    core.disk.require_writable(id.persistence());

    detail::Admission admission =
        prepare(core, id, *this, {.metadata = std::string{original.metadata()}}, true);
    admission.original = &original;
    Registration turn = exclude_other_writers(core, id);
    AnyRef published = detail::publish(core, admission, *this);
    core.parts->table.keep_until_written(id, &detail::Claims::turn, std::move(turn));
    origin_.reset();
    return published;
}

}  // namespace datacache
