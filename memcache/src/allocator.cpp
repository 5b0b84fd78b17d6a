#include "memcache/src/allocator.hpp"

#include <algorithm>
#include <limits>
#include <memory>
#include <new>
#include <string>

#include "memcache/src/memory/array_group.hpp"
#include "memcache/src/shedding.hpp"

namespace datacache::detail {
namespace {

/// Nothing larger can be addressed, and sums of sizes below it cannot wrap.
constexpr std::uint64_t largest_item_bytes = std::numeric_limits<std::size_t>::max() / 4;

bool is_addressable(std::uint64_t count, std::size_t width, Terms terms) {
    if (count <= largest_item_bytes / width) {
        return true;
    }
    if (terms.patience != Patience::full) {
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

bool Allocator::make_room(Lock& lock, const Need& need) {
    return RoomSearch{memory_, lock, options_, listeners_, line_, need}.run();
}

Allocator::Reservation Allocator::reserve(Lock& lock, Shelf& shelf, std::uint64_t payload_bytes,
                                          std::uint64_t asked_bytes, Terms terms) {
    const Need need{.bytes = payload_bytes + memory_.residents.overhead_bytes(),
                    .terms = terms,
                    .shelf = &shelf,
                    .asked_bytes = asked_bytes};
    RoomSearch search{memory_, lock, options_, listeners_, line_, need};
    if (!search.run()) {
        return {};
    }
    if (search.reused() != nullptr) {
        ++memory_.counts.pool_hits;
        return {.reused = search.reused()};
    }

    ++memory_.counts.pool_misses;
    ++memory_.live_items;
    memory_.budget.charge(Account::owned, need.bytes);
    return {.shelf = &shelf, .payload_bytes = static_cast<std::size_t>(payload_bytes)};
}

Allocator::Reservation Allocator::reserve_array(std::size_t bytes, Terms terms) {
    Lock lock{memory_};
    const auto fits = [this](std::uint64_t capacity) {
        return capacity + memory_.residents.overhead_bytes() + memory_.budget.headroom_bytes() <=
               memory_.budget.capacity_bytes();
    };

    // Rounding up to a size class must not be what stops an array from fitting.
    std::size_t capacity = size_class(bytes);
    if (!fits(capacity) && fits(tight_capacity(bytes))) {
        capacity = tight_capacity(bytes);
    }
    return reserve(lock, memory_.pool.array_shelf(capacity), capacity, bytes, terms);
}

void Allocator::cancel(const Reservation& reservation) noexcept {
    const Lock lock{memory_};
    memory_.budget.credit(Account::owned, reservation.payload_bytes + memory_.residents.overhead_bytes());
    --memory_.live_items;
}

template <class Make>
Item& Allocator::make_item(const Reservation& reservation, ItemState state, Make&& make_payload) {
    try {
        auto item = std::make_unique<Item>();
        item->memory = &memory_;
        item->shelf = reservation.shelf;
        item->state = state;
        item->payload_bytes = reservation.payload_bytes;
        item->entry.bytes = reservation.payload_bytes + memory_.residents.overhead_bytes();
        item->data = make_payload(*reservation.shelf->group);
        return *item.release();
    } catch (...) {
        cancel(reservation);
        throw;
    }
}

AnyOwned Allocator::array(ElementType element, std::uint64_t count, Terms terms) {
    const Type& type = memory_.types.array(element);
    if (!is_addressable(count, element_bytes(element), terms)) {
        return {};
    }
    const std::size_t bytes = static_cast<std::size_t>(count) * element_bytes(element);

    Listeners::Cursor next_listener = 0;
    do {
        const Reservation reservation = reserve_array(bytes, terms);
        if (reservation.reused != nullptr) {
            return hand_out(*reservation.reused, type, bytes);
        }
        if (reservation.shelf == nullptr) {
            return {};
        }

        try {
            const auto create = [](ItemGroup& group) { return group.create_object(); };
            return hand_out(make_item(reservation, terms.state, create), type, bytes);
        } catch (const std::bad_alloc&) {
            // The budget has room, and the system does not.
        }
    } while (relieve_system(bytes, terms, next_listener));

    if (terms.patience != Patience::full) {
        return {};
    }
    throw Error{ErrorCode::out_of_memory, "cannot allocate " + std::to_string(bytes) +
                                              " bytes: the budget has room, but the system refuses"};
}

bool Allocator::relieve_system(std::size_t bytes, Terms terms, Listeners::Cursor& next_listener) {
    if (terms.prefetch_job != 0) {
        return false;
    }

    const bool patient = terms.patience == Patience::full;
    std::uint64_t freed = 0;
    {
        Lock lock{memory_};
        freed =
            shed(memory_, lock, std::max<std::size_t>(bytes, 1), patient ? Unwritten::wait : Unwritten::skip);
    }
    memory_.source->purge();
    return freed > 0 || (patient && listeners_.call_next(next_listener, bytes));
}

AnyOwned Allocator::object(const Type& type, std::uint64_t expected_bytes, Terms terms) {
    if (!is_addressable(expected_bytes, 1, terms)) {
        return {};
    }

    Reservation reservation;
    {
        Lock lock{memory_};
        reservation = reserve(lock, *type.shelf, expected_bytes, expected_bytes, terms);
    }

    if (Item* const reused = reservation.reused) {
        AnyOwned owned = hand_out(*reused, type, 0);
        type.call_handler("recycle", [reused](ItemGroup& group) { group.recycle_object(reused->data); });
        const bool has_room =
            reused->payload_bytes >= expected_bytes || resize(*reused, expected_bytes, terms);
        return has_room ? std::move(owned) : AnyOwned{};
    }
    if (reservation.shelf == nullptr) {
        return {};
    }

    const auto create = [&type](ItemGroup& /*group*/) {
        return type.call_handler("create", [](ItemGroup& group) {
            void* const object = group.create_object();
            return object != nullptr ? object : throw std::bad_alloc{};
        });
    };
    return hand_out(make_item(reservation, terms.state, create), type, 0);
}

AnyOwned Allocator::adopt(const Type& type, void* object) {
    if (object == nullptr) {
        throw Error{ErrorCode::invalid_argument, "cannot adopt a null object"};
    }
    const std::size_t bytes =
        type.call_handler("measure", [object](ItemGroup& group) { return group.object_bytes(object); });
    is_addressable(bytes, 1, {});

    {
        Lock lock{memory_};
        const Need need{.bytes = bytes + memory_.residents.overhead_bytes(), .asked_bytes = bytes};
        make_room(lock, need);
        ++memory_.live_items;
        memory_.budget.charge(Account::owned, need.bytes);
    }

    const Reservation reservation{.shelf = type.shelf.get(), .payload_bytes = bytes};
    return hand_out(make_item(reservation, ItemState::owned, [object](ItemGroup&) { return object; }), type,
                    0);
}

bool Allocator::measure(AnyOwned& owned, Terms terms) {
    Item& item = *HandleAccess::item(owned);
    if (item.type->element) {
        return true;
    }

    const std::size_t bytes = item.type->call_handler(
        "measure", [&item](ItemGroup& group) { return group.object_bytes(item.data); });
    return bytes == item.payload_bytes || (is_addressable(bytes, 1, terms) && resize(item, bytes, terms));
}

bool Allocator::resize(Item& item, std::uint64_t payload_bytes, Terms terms) {
    Lock lock{memory_};
    if (payload_bytes > item.payload_bytes) {
        const Need need{.bytes = payload_bytes - item.payload_bytes,
                        .terms = terms,
                        .growing_bytes = item.entry.bytes,
                        .asked_bytes = payload_bytes};
        if (!make_room(lock, need)) {
            return false;
        }
    }

    memory_.budget.set_payload(item, static_cast<std::size_t>(payload_bytes));
    return true;
}

}  // namespace datacache::detail
