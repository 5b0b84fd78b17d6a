#pragma once

#include <vector>

#include "remote/src/redis/link.hpp"

namespace datacache::redis {

/// The valid settings on the master, normalised. The first few of the others add to `ignored`.
[[nodiscard]] SettingValues read_stored_settings(Link& link, WhenAway when_away, std::vector<Error>& ignored);

}  // namespace datacache::redis
