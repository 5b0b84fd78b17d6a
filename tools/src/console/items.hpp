#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/datacache.hpp>

// A group's items, a page at a time. Only the page is held in memory, however large the group is.

namespace datacache::web {

struct ItemQuery {
    std::string group{};
    std::string filter{};            ///< Words, which the item's shown name must all contain.
    std::optional<CacheId> after{};  ///< Leaves out this id and those before it.
    std::size_t offset = 0;          ///< Past the end is the last page.
    std::size_t limit = 0;
};

struct ItemPage {
    std::size_t total = 0;
    std::size_t offset = 0;
    std::vector<CacheId> ids{};  ///< By item, with numbers in order of their value, then by persistence.
};

[[nodiscard]] ItemPage find_items(DataCache& cache, const ItemQuery& query);

/// What to show in place of an item that may name a patient: a file's path, or a DICOMweb search.
[[nodiscard]] std::optional<std::string> masked_name(const CacheId& id);

}  // namespace datacache::web
