#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

#include <datacache/item.hpp>
#include <datacache/options.hpp>

// Each check throws an Error that names what is wrong.

namespace datacache::detail {

/// Checks the options, and fills in the budget, the number of load threads, the clock and the sources.
[[nodiscard]] Options complete_options(Options options);

void check_memory_limit(std::uint64_t bytes, const Options& options);
void check_item_options(const ItemOptions& item, const Options& options);
void check_metadata(std::string_view metadata);
void check_priority(Priority priority);

/// At most a century, so that it can be added to any clock.
[[nodiscard]] std::chrono::milliseconds capped(std::chrono::milliseconds time) noexcept;

/// The sooner of the item's expiry and the cache's retention, if there is either.
[[nodiscard]] std::optional<std::chrono::milliseconds> lifetime_of(const ItemOptions& item,
                                                                   const Options& options) noexcept;

}  // namespace datacache::detail
