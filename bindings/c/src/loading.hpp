#pragma once

#include <memory>
#include <optional>

#include <datacache/datacache.h>
#include <datacache/datacache.hpp>

// What the blocking and the asynchronous ways to get an array share.

namespace datacache::c {

/// The elements that a reader expects; nothing if any will do.
using Wanted = std::optional<ElementType>;

[[nodiscard]] Wanted to_wanted(datacache_element element);

/// Returns false if `found` is a miss. Throws Error (type_mismatch).
bool give_pin(const CacheId& id, AnyRef found, Wanted wanted, datacache_pin& pin);

/// `release`, which may be null, is called when the last copy is dropped, or if this throws.
[[nodiscard]] std::shared_ptr<void> keep_context(void* context, datacache_callback release);

[[nodiscard]] AnyLoaded run_loader(datacache_loader loader, void* context, const CacheId& id, Wanted wanted);

}  // namespace datacache::c
