#pragma once

#include <memory>
#include <utility>

#include <datacache/handles.hpp>

#include "memcache/src/table/item.hpp"

namespace datacache::detail {

/// The compiled code's way into the handles. Dropping a handle may take the table's lock, so one that is
/// made under the lock must outlive the hold.
struct HandleAccess {
    using EditOrigin = AnyEdit::Origin;

    /// Takes over a pin that the caller has counted.
    [[nodiscard]] static AnyRef make_ref(Item& item) noexcept {
        return {&item, item.data, item.array_bytes, item.current_metadata()};
    }

    [[nodiscard]] static AnyOwned make_owned(Item& item) noexcept {
        AnyOwned owned;
        owned.item_ = &item;
        owned.data_ = item.data;
        owned.size_bytes_ = item.array_bytes;
        return owned;
    }

    [[nodiscard]] static AnyEdit make_edit(AnyOwned&& copy, std::shared_ptr<EditOrigin> origin) noexcept {
        AnyEdit edit;
        static_cast<AnyOwned&>(edit) = std::move(copy);
        edit.origin_ = std::move(origin);
        return edit;
    }

    /// Empties the handle, and leaves its item to the caller.
    static void disown(AnyOwned& owned) noexcept {
        owned.item_ = nullptr;
        owned.data_ = nullptr;
        owned.size_bytes_ = 0;
    }

    [[nodiscard]] static Item* item(const AnyOwned& owned) noexcept { return owned.item_; }
    [[nodiscard]] static Item* item(const AnyRef& ref) noexcept { return ref.item_; }
    [[nodiscard]] static const std::string* metadata(const AnyRef& ref) noexcept { return ref.metadata_; }
};

}  // namespace datacache::detail
