#include "memcache/src/pool/allocator.hpp"

#include <algorithm>
#include <limits>
#include <new>
#include <string>

#include "memcache/src/pool/array_group.hpp"
#include "memcache/src/pool/room_search.hpp"

namespace datacache::detail {
namespace {

/// Nothing larger can be addressed, and sums of sizes below it cannot wrap.
constexpr std::uint64_t largest_item_bytes = std::numeric_limits<std::size_t>::max() / 4;

bool is_addressable(std::uint64_t count, std::size_t width, AllocationRequest request) {
    if (count <= largest_item_bytes / width) {
        return true;
    }
    if (request.wait != WaitPolicy::for_pins) {
        return false;
    }
    throw Error{ErrorCode::out_of_memory, "cannot allocate " + std::to_string(count) + " x " +
                                              std::to_string(width) +
                                              " bytes: this machine cannot address it"};
}

AnyOwned hand_out(Item& item, const Type& type, std::size_t array_bytes) noexcept {
    item.type = &type;
    item.array_bytes = array_bytes;
    return HandleAccess::make_owned(item);
}

}  // namespace

std::optional<Charge> Allocator::reserve(std::uint64_t bytes, AllocationRequest request,
                                         const CacheId* new_id) {
    const Need need{.bytes = bytes, .request = request, .new_id = new_id};
    RoomSearch search{*this, need};
    return search.run() ? std::optional{std::move(search.charge)} : std::nullopt;
}

std::uint64_t Allocator::give_back(std::uint64_t bytes, Unwritten unwritten) {
    const Need need{
        .purpose = Need::Purpose::giving_back,
        .bytes = bytes,
        .request = {.wait = unwritten == Unwritten::wait ? WaitPolicy::for_writes : WaitPolicy::never},
        .skip = unwritten == Unwritten::skip ? Skip::everything : Skip::nothing};
    RoomSearch search{*this, need};
    static_cast<void>(search.run());
    return search.freed_bytes;
}

template <class Make>
Item* Allocator::obtain(const Need& need, std::size_t payload_bytes, const Make& make_payload) {
    Charge charge{parts_.budget};
    {
        RoomSearch search{*this, need};  // It leaves the waiter queue before the payload is made.
        if (!search.run() || search.reused != nullptr) {
            return search.reused;
        }
        charge = std::move(search.charge);
    }

    Shelf& shelf = need.shelf != nullptr ? *need.shelf : parts_.pool.array_shelf(need.array_capacity);
    Item& item = parts_.pool.make(shelf, payload_bytes, charge, need.request.state);
    try {
        item.data = make_payload(*shelf.group);
    } catch (...) {
        parts_.pool.destroy(item);
        throw;
    }
    return &item;
}

AnyOwned Allocator::array(ElementType element, std::uint64_t count, AllocationRequest request) {
    const Type& type = parts_.types.array(element);
    if (!is_addressable(count, element_bytes(element), request)) {
        return {};
    }
    const std::size_t bytes = static_cast<std::size_t>(count) * element_bytes(element);
    const std::size_t overhead = parts_.table.overhead_bytes();

    // Rounding up to a size class must not be what stops an array from fitting.
    const bool class_fits =
        size_class(bytes) + overhead + request.held_bytes + parts_.budget.headroom_bytes() <=
        parts_.budget.capacity_bytes();
    const std::size_t capacity = class_fits ? size_class(bytes) : tight_capacity(bytes);
    const Need need{.purpose = Need::Purpose::item,
                    .bytes = capacity + overhead,
                    .request = request,
                    .array_capacity = capacity,
                    .asked_bytes = bytes};

    Listeners::Cursor next_listener = 0;
    do {
        try {
            Item* const item = obtain(need, capacity, [this](ItemGroup& group) {
                parts_.pool.count_miss();
                return group.create_object();
            });
            return item != nullptr ? hand_out(*item, type, bytes) : AnyOwned{};
        } catch (const std::bad_alloc&) {
            // The budget has room, and the system does not.
        }
    } while (relieve_system(bytes, request, next_listener));

    if (request.wait != WaitPolicy::for_pins) {
        return {};
    }
    throw Error{ErrorCode::out_of_memory, "cannot allocate " + std::to_string(bytes) +
                                              " bytes: the budget has room, but the system refuses"};
}

bool Allocator::relieve_system(std::size_t bytes, AllocationRequest request,
                               Listeners::Cursor& next_listener) {
    if (request.prefetch_job != 0) {
        return false;
    }

    const bool waits = request.wait == WaitPolicy::for_pins;
    const std::uint64_t freed =
        give_back(std::max<std::size_t>(bytes, 1), waits ? Unwritten::wait : Unwritten::skip);
    parts_.source->purge();
    return freed > 0 || (waits && listeners_->call_next(next_listener, bytes));
}

AnyOwned Allocator::object(const Type& type, std::uint64_t expected_bytes, AllocationRequest request) {
    if (!is_addressable(expected_bytes, 1, request)) {
        return {};
    }
    const Need need{.purpose = Need::Purpose::item,
                    .bytes = expected_bytes + parts_.table.overhead_bytes(),
                    .request = request,
                    .shelf = type.shelf.get(),
                    .asked_bytes = expected_bytes};

    bool is_new = false;
    Item* const item = obtain(need, static_cast<std::size_t>(expected_bytes), [&](ItemGroup& /*group*/) {
        is_new = true;
        parts_.pool.count_miss();
        return type.call_handler("create", [](ItemGroup& group) {
            void* const object = group.create_object();
            return object != nullptr ? object : throw std::bad_alloc{};
        });
    });
    if (item == nullptr) {
        return {};
    }

    AnyOwned owned = hand_out(*item, type, 0);
    if (!is_new) {
        type.call_handler("recycle", [item](ItemGroup& group) { group.recycle_object(item->data); });
    }
    const bool has_room = item->payload_bytes >= expected_bytes || resize(*item, expected_bytes, request);
    return has_room ? std::move(owned) : AnyOwned{};
}

AnyOwned Allocator::adopt(const Type& type, void* object) {
    if (object == nullptr) {
        throw Error{ErrorCode::invalid_argument, "cannot adopt a null object"};
    }
    const std::size_t bytes =
        type.call_handler("measure", [object](ItemGroup& group) { return group.object_bytes(object); });
    is_addressable(bytes, 1, {});

    const Need need{
        .bytes = bytes + parts_.table.overhead_bytes(), .shelf = type.shelf.get(), .asked_bytes = bytes};
    return hand_out(*obtain(need, bytes, [object](ItemGroup& /*group*/) { return object; }), type, 0);
}

bool Allocator::measure(AnyOwned& owned, AllocationRequest request) {
    Item& item = *HandleAccess::item(owned);
    if (item.type->element) {
        return true;
    }

    const std::size_t bytes = item.type->call_handler(
        "measure", [&item](ItemGroup& group) { return group.object_bytes(item.data); });
    return is_addressable(bytes, 1, request) && resize(item, bytes, request);
}

bool Allocator::resize(Item& item, std::uint64_t payload_bytes, AllocationRequest request) {
    request.held_bytes += item.entry.bytes;
    const Need need{
        .bytes = payload_bytes - item.payload_bytes, .request = request, .asked_bytes = payload_bytes};
    RoomSearch search{*this, need};
    if (payload_bytes > item.payload_bytes && !search.run()) {
        return false;
    }
    set_payload_bytes(item, static_cast<std::size_t>(payload_bytes), search.charge);
    return true;
}

}  // namespace datacache::detail
