#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include <datacache/handles.hpp>
#include <datacache/options.hpp>

#include "memcache/src/pool/listeners.hpp"
#include "memcache/src/shared_parts.hpp"

namespace datacache::detail {

struct Need;

enum class WaitPolicy : std::uint8_t {
    never,
    for_writes,
    for_pins,  ///< Also asks the listeners and waits for pins; then throws rather than return nothing.
};

/// Who wants memory, and how long they will wait for it.
struct AllocationRequest {
    WaitPolicy wait = WaitPolicy::for_pins;
    ItemState state = ItemState::owned;  ///< Or `reading`.
    std::uint32_t prefetch_job = 0;      ///< Not 0: spare what this job has named and nobody has used.

    /// For a prefetch, the count of requests that its thread may be holding up. While that is 0 it waits for
    /// writes as an allocation does, and so leaves the device to the writer.
    const std::atomic<std::size_t>* others_waiting = nullptr;

    /// Leaves room for a buffer that the caller needs next, so that callers cannot each hold half and wait.
    std::uint64_t spare_bytes = 0;

    /// What the caller holds and will not let go of, so that waiting for it is useless.
    std::uint64_t held_bytes = 0;
};

/// What to do when memory is being given back and the next victim has not been written yet.
enum class Unwritten : std::uint8_t { wait, skip, stop };

/// Hands out items: it makes room for them, then takes them from the pool or has their group make them.
/// Thread-safe. Unless it may wait for pins, a call that finds no room returns nothing.
class Allocator {
public:
    /// `options` and `parts` outlive it.
    Allocator(const Options& options, SharedParts& parts)
        : options_{options}, parts_{parts}, listeners_{std::make_shared<Listeners>(parts.waits)} {}

    [[nodiscard]] AnyOwned array(ElementType element, std::uint64_t count, AllocationRequest request = {});

    /// A blank object, charged at least what it is expected to hold once filled.
    [[nodiscard]] AnyOwned object(const Type& type, std::uint64_t expected_bytes,
                                  AllocationRequest request = {});

    /// A failure leaves the object with the caller.
    [[nodiscard]] AnyOwned adopt(const Type& type, void* object);

    /// Charges an object for what it holds now. Does nothing to an array.
    bool measure(AnyOwned& owned, AllocationRequest request = {});

    /// Room for bookkeeping and, within `max_items`, for `new_id` to become resident.
    [[nodiscard]] std::optional<Charge> reserve(std::uint64_t bytes, AllocationRequest request = {},
                                                const CacheId* new_id = nullptr);

    /// Gives `bytes` back to the memory source, or as many as can go: the pool first, then items in the order
    /// of eviction. Returns how many went. It allocates nothing.
    std::uint64_t give_back(std::uint64_t bytes, Unwritten unwritten);

    [[nodiscard]] Listeners& listeners() noexcept { return *listeners_; }

private:
    class RoomSearch;

    /// A pooled item, or a new one whose payload `make_payload` gives; or null if there is no room.
    template <class Make>
    [[nodiscard]] Item* obtain(const Need& need, std::size_t payload_bytes, const Make& make_payload);
    [[nodiscard]] bool relieve_system(std::size_t bytes, AllocationRequest request,
                                      Listeners::Cursor& next_listener);
    bool resize(Item& item, std::uint64_t payload_bytes, AllocationRequest request);

    const Options& options_;
    SharedParts& parts_;
    const std::shared_ptr<Listeners> listeners_;  // A Registration may outlive the cache.
};

}  // namespace datacache::detail
