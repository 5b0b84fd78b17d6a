#pragma once

#include <functional>
#include <span>
#include <string>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// Durably clears the dead records of these groups out of their logs, and those of all groups out of the
/// blocked files. It is called without Context::change_mutex, and takes that through `begin_step` for each
/// step.
void purge_dead_records(Context& context, Layouts& layouts, std::span<const std::string> groups,
                        const std::function<ChangeLock()>& begin_step);

}  // namespace datacache::disk
