#pragma once

#include <memory>

#include <datacache/datacache.hpp>

#include "bindings/c/src/handle_table.hpp"

namespace datacache::c {

struct Buffer {
    AnyOwned owned;
    ElementType element;
};

// The kinds are letters, to be told apart in a debugger. Java sees every handle as a positive long.
inline constinit HandleTable<std::unique_ptr<DataCache>> caches{'C', "cache"};
inline constinit HandleTable<Buffer> buffers{'B', "buffer"};
inline constinit HandleTable<AnyRef> pins{'P', "pin"};
inline constinit HandleTable<Prefetch> prefetches{'F', "prefetch"};
inline constinit HandleTable<Registration> listeners{'L', "listener"};
inline constinit HandleTable<Registration> holds{'H', "hold"};

/// Runs the body of a C function on the cache that `handle` names.
template <class Body>
[[nodiscard]] datacache_status with_cache(datacache_cache handle, Body&& body) noexcept {
    return guarded([&] { return body(**caches.borrow(handle)); });
}

}  // namespace datacache::c
