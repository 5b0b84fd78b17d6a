#pragma once

#include <functional>

#include "memcache/src/pilot.hpp"
#include "memcache/src/record_reader.hpp"

namespace datacache::detail {

/// What happens after the hit path misses: join a flight, or read the disk, or load.
class Reader {
public:
    using Loader = std::function<AnyLoaded()>;

    Reader(Memory& memory, DiskAccess& disk, Publisher& publisher, RecordReader& records) noexcept
        : memory_{memory}, disk_{disk}, publisher_{publisher}, records_{records} {}

    /// `loader` may be null. `wanted` spares reading a record of another type; the caller checks the result.
    [[nodiscard]] AnyRef find(const CacheId& id, TypeKey wanted, const Loader* loader);
    [[nodiscard]] AnyRef find_resident(const CacheId& id);

private:
    [[nodiscard]] AnyRef outcome_of(const Flight& flight);
    [[nodiscard]] AnyRef read(Pilot& pilot, TypeKey wanted);
    [[nodiscard]] AnyRef load(Pilot& pilot, const Loader& loader);
    void begin_load(Pilot& pilot, const CacheId& id);

    Memory& memory_;
    DiskAccess& disk_;
    Publisher& publisher_;
    RecordReader& records_;
};

/// Where an id's value is, if anywhere. It holds only for as long as the lock does.
struct Whereabouts {
    Item* resident = nullptr;
    bool ask_disk = false;
};

/// May let go of the lock. Throws Error (closed).
[[nodiscard]] Whereabouts locate(Memory& memory, Lock& lock, const DiskAccess& disk, const CacheId& id);

}  // namespace datacache::detail
