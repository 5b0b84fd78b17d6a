#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>

#include "memcache/src/allocator.hpp"
#include "memcache/src/disk_access.hpp"

namespace datacache::detail {

/// All that an Owned is given as it becomes an item. It is made ready outside the lock.
struct Admission {
    CacheId id;
    ItemState state = ItemState::cached;  ///< Or `queued`, or `stored`.
    Priority priority = Priority::normal;
    Compression compression = Compression::none;
    std::optional<std::chrono::milliseconds> deadline{};
    MetadataVersions metadata{};
    std::uint32_t prefetch_job = 0;
};

/// Makes every change to what an id means: in memory at once, in the write queue for the disk, and against
/// any read or load of the id that is under way.
class Publisher {
public:
    Publisher(Memory& memory, const Options& options, DiskAccess& disk, Allocator& allocator) noexcept
        : memory_{memory}, options_{options}, disk_{disk}, allocator_{allocator} {}

    /// A failure leaves `owned` with the caller.
    AnyRef add(const CacheId& id, AnyOwned& owned, const ItemOptions& options, bool persistent);

    /// Publishes an edited copy of `original`, if that is still what its id means.
    AnyRef replace(const AnyRef& original, AnyOwned& copy);

    /// Makes a finished record the id's value, unless `condition` is a flight that has been overtaken.
    void commit(const CacheId& id, disk::RecordWriter& record, const Flight* condition = nullptr);

    bool remove(const CacheId& id);
    void remove_group(std::string_view group);

    /// Forgets temporary items that are still to be written, since closing would only delete their records.
    void drop_unwritten_temporaries();

    // The steps of `add`, for reads and loads

    /// Checks the item and its options, and measures it.
    [[nodiscard]] Admission prepare(const CacheId& id, AnyOwned& owned, const ItemOptions& options,
                                    bool persistent);
    [[nodiscard]] Admission prepare(const disk::RecordInfo& record) const;

    bool make_room(Lock& lock, const Admission& admission, Terms terms = {});

    /// These two follow `make_room` under the same hold of the lock. `detach` makes a Ref and no item.
    [[nodiscard]] AnyRef publish(Admission& admission, AnyOwned& owned);
    [[nodiscard]] AnyRef detach(Admission& admission, AnyOwned& owned);

private:
    Item& dress(Admission& admission, AnyOwned& owned) noexcept;
    void make_room_to_erase(Lock& lock, std::size_t bytes);
    [[nodiscard]] bool is_on_disk(const CacheId& id);

    Memory& memory_;
    const Options& options_;
    DiskAccess& disk_;
    Allocator& allocator_;
};

}  // namespace datacache::detail
