#pragma once

#include <memory>
#include <string_view>

#include "memcache/src/core.hpp"

// Each change checks its arguments, makes room for its bookkeeping, and then makes one transition in the
// table.

namespace datacache::detail {

/// Null if `text` is empty.
[[nodiscard]] std::unique_ptr<Metadata> make_metadata(std::string_view text);

/// Checks the item and its options, and measures it.
[[nodiscard]] Admission prepare(Core& core, const CacheId& id, AnyOwned& owned, const ItemOptions& options,
                                bool persistent);

/// A failure leaves `owned` with the caller. Empty if the request will not wait for room.
[[nodiscard]] AnyRef publish(Core& core, Admission& admission, AnyOwned& owned,
                             AllocationRequest request = {});

AnyRef add_item(Core& core, const CacheId& id, AnyOwned& owned, const ItemOptions& options, bool persistent);

/// Makes a finished record the id's value, unless `condition` is a read that has been overtaken.
void commit_record(Core& core, const CacheId& id, disk::PendingRecord& record,
                   const PendingRead* condition = nullptr);

}  // namespace datacache::detail
