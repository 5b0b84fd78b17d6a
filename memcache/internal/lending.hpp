#pragma once

#include <datacache/export.hpp>
#include <datacache/handles.hpp>

namespace datacache::detail {

/// Call this before an item's bytes go to code that may change them though it must not, as a tensor made
/// from a read-only NumPy array can. Changed bytes are then never stored as the item: a write that finds
/// them fails with Error (damaged), and erases the record.
///
/// The first call for an unwritten item checksums it. Calls for one item must not overlap.
DATACACHE_API void lend(const AnyRef& ref);

}  // namespace datacache::detail
