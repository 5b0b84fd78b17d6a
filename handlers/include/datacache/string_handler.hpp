#pragma once

#include <memory>

#include <datacache/export.hpp>
#include <datacache/item_group.hpp>

namespace datacache {

/// Pools and stores `std::string`, under the name "string". A record is the string's bytes, whatever they
/// are.
[[nodiscard]] DATACACHE_API std::shared_ptr<const ObjectHandler> string_handler();

}  // namespace datacache
