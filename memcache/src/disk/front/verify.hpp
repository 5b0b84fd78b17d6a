#pragma once

#include <cstdint>
#include <functional>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// See Store::verify. It reads the files through handles of its own, and changes nothing.
std::uint64_t verify_records(Context& context, Layouts& layouts,
                             const std::function<void(const Damage&)>& report);

}  // namespace datacache::disk
