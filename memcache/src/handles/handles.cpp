#include <datacache/handles.hpp>

#include <optional>
#include <string>

#include "memcache/src/shared_parts.hpp"
#include "platform/src/arithmetic.hpp"

namespace datacache {
namespace {

using detail::Item;

/// What an object holds as it goes back to the pool; nothing if its handler will not say.
std::optional<std::size_t> final_payload_bytes(const Item& item) noexcept {
    if (item.type->element || !item.shelf->pooling) {
        return item.payload_bytes;
    }
    try {
        return item.shelf->group->object_bytes(item.data);
    } catch (...) {
        return std::nullopt;
    }
}

/// Out of line, so that an ordinary unpin needs no stack frame.
[[gnu::noinline]] void unpin_watched(Item& item) noexcept {
    if (detail::SharedParts& parts = *item.type->parts; !parts.fork.is_inherited()) {
        parts.table.unpin(item);
    }
}

}  // namespace

void AnyOwned::reset() noexcept {
    Item* const item = item_;
    if (item == nullptr) {
        return;
    }
    detail::HandleAccess::disown(*this);
    detail::SharedParts& parts = *item->type->parts;
    if (parts.fork.is_inherited()) {
        return;
    }

    // An object that has grown is kept only if the budget has room for that.
    const std::optional<std::size_t> bytes = final_payload_bytes(*item);
    const std::uint64_t growth = bytes ? excess(*bytes, item->payload_bytes) : 0;
    if (!bytes || (growth > 0 && !parts.budget.try_charge(growth))) {
        parts.pool.destroy(*item);
        return;
    }
    if (*bytes != item->payload_bytes) {
        detail::Charge charge{parts.budget, growth};
        set_payload_bytes(*item, *bytes, charge);
    }
    parts.pool.put(*item);
}

void AnyOwned::shrink(std::size_t count) {
    if (item_ == nullptr || !item_->type->element) {
        throw Error{ErrorCode::invalid_argument, "only an array can shrink"};
    }

    const std::size_t width = element_bytes(*item_->type->element);
    if (count > size_bytes_ / width) {
        throw Error{ErrorCode::invalid_argument, "an array of " + std::to_string(size_bytes_ / width) +
                                                     " elements cannot shrink to " + std::to_string(count)};
    }
    size_bytes_ = count * width;
    item_->array_bytes = size_bytes_;
}

AnyRef::AnyRef(const AnyRef& other) noexcept
    : item_{other.item_}, data_{other.data_}, size_bytes_{other.size_bytes_}, metadata_{other.metadata_} {
    if (item_ != nullptr) {
        item_->pins.fetch_add(1, std::memory_order_relaxed);
    }
}

void AnyRef::unpin(Item* item) noexcept {
    // A plain decrement will not do: once the pin has gone, the item may be freed before we can tell anyone.
    std::uint32_t pins = item->pins.load(std::memory_order_relaxed);
    while (pins != (Item::watched | 1U)) {
        if (item->pins.compare_exchange_weak(pins, pins - 1, std::memory_order_release,
                                             std::memory_order_relaxed)) {
            return;
        }
    }

    unpin_watched(*item);
}

std::string_view AnyRef::type() const noexcept {
    return item_ != nullptr ? std::string_view{item_->type->name} : std::string_view{};
}

std::uint32_t AnyRef::type_version() const noexcept {
    return item_ != nullptr ? item_->type->version : 0;
}

std::optional<ElementType> AnyRef::element_type() const noexcept {
    return item_ != nullptr ? item_->type->element : std::nullopt;
}

bool AnyRef::has_type(detail::TypeKey type) const noexcept {
    return item_ != nullptr && item_->type->matches(type);
}

void AnyRef::require_type(detail::TypeKey type) const {
    if (item_ != nullptr && !item_->type->matches(type)) {
        throw item_->type->parts->types.mismatch(item_->id, item_->type->name, type);
    }
}

void AnyRef::write_to(Output& out) const {
    if (item_ == nullptr) {
        throw Error{ErrorCode::invalid_argument, "cannot write an empty Ref"};
    }

    if (item_->type->element) {
        out.write(bytes());
    } else {
        item_->type->call_handler("write", [&](ItemGroup& group) { group.write_object(data_, out); });
    }
}

}  // namespace datacache
