#pragma once

#include <cstddef>
#include <cstdint>

#include <datacache/handles.hpp>
#include <datacache/options.hpp>

#include "memcache/src/room_search.hpp"

namespace datacache::detail {

/// Hands out items: it reserves their bytes first, then takes them from the pool or has their group make
/// them. With less than full patience, a call that finds no room returns nothing.
class Allocator {
public:
    Allocator(Memory& memory, const Options& options, Listeners& listeners) noexcept
        : memory_{memory}, options_{options}, listeners_{listeners} {}

    [[nodiscard]] AnyOwned array(ElementType element, std::uint64_t count, Terms terms = {});

    /// A blank object, charged at least what it is expected to hold once filled.
    [[nodiscard]] AnyOwned object(const Type& type, std::uint64_t expected_bytes, Terms terms = {});

    /// A failure leaves the object with the caller.
    [[nodiscard]] AnyOwned adopt(const Type& type, void* object);

    /// Charges an object for what it holds now. Does nothing to an array.
    bool measure(AnyOwned& owned, Terms terms = {});

    /// See RoomSearch. For bookkeeping: `need.shelf` is null.
    bool make_room(Lock& lock, const Need& need);

private:
    /// Either an item from the pool, or the right to make one on a shelf.
    struct Reservation {
        Item* reused = nullptr;
        Shelf* shelf = nullptr;
        std::size_t payload_bytes = 0;
    };

    [[nodiscard]] Reservation reserve(Lock& lock, Shelf& shelf, std::uint64_t payload_bytes,
                                      std::uint64_t asked_bytes, Terms terms);
    [[nodiscard]] Reservation reserve_array(std::size_t bytes, Terms terms);
    void cancel(const Reservation& reservation) noexcept;

    template <class Make>
    [[nodiscard]] Item& make_item(const Reservation& reservation, ItemState state, Make&& make_payload);

    [[nodiscard]] bool relieve_system(std::size_t bytes, Terms terms, Listeners::Cursor& next_listener);
    bool resize(Item& item, std::uint64_t payload_bytes, Terms terms);

    Memory& memory_;
    const Options& options_;
    Listeners& listeners_;
    SearchLine line_;
};

}  // namespace datacache::detail
