#pragma once

#include "tools/src/console/api.hpp"
#include "tools/src/console/json.hpp"

// The calls that list what the cache holds.

namespace datacache::web {

[[nodiscard]] Reply list_groups(Subject& subject, const Json& arguments);
[[nodiscard]] Reply list_items(Subject& subject, const Json& arguments);
[[nodiscard]] Reply list_series(Subject& subject, const Json& arguments);

}  // namespace datacache::web
