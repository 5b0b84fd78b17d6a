#pragma once

#include <functional>
#include <utility>

#include "memcache/src/disk/front/reading.hpp"
#include "memcache/src/disk/front/writing.hpp"
#include "memcache/src/disk/upkeep/recount.hpp"
#include "memcache/src/disk/upkeep/upkeep.hpp"

namespace datacache::disk {

/// All that a store is made of. Each part uses only those above it. A stream shares them, since it may be
/// dropped after the store.
struct Parts {
    Parts(const Options& options, std::function<void()> wake)
        : context{options, std::move(wake)},
          layouts{context, options},
          sweeper{context, layouts, scanner, options} {}

    Context context;
    Layouts layouts;
    Condemned condemned{context, layouts};
    Scanner scanner{context, layouts, condemned};
    Recount recount{context, layouts};
    Sweeper sweeper;
    Reading reading{context, layouts, condemned};
    Turns turns{context, layouts, scanner, sweeper};
    Writing writing{context, layouts, scanner, sweeper, turns};
    Upkeep upkeep{context, layouts, condemned, scanner, sweeper};
};

}  // namespace datacache::disk
