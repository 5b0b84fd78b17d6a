#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/datacache.hpp>

#include "tools/src/console/studies.hpp"

// The cache's groups with their sizes, sorted and filtered.

namespace datacache::web {

enum class GroupKind : std::uint8_t { study, other, own };
inline constexpr std::array<std::string_view, 3> group_kind_names{"study", "other", "own"};

enum class GroupColumn : std::uint8_t { group, modality, description, date, items, disk_bytes };
inline constexpr std::array<std::string_view, 6> group_column_names{"group", "modality", "description",
                                                                    "date",  "items",    "disk_bytes"};

struct GroupQuery {
    std::optional<std::string> group{};  ///< Only this one.
    std::optional<GroupKind> kind{};
    std::string filter{};  ///< docs/console.md has the rules.
    GroupColumn sort = GroupColumn::group;
    bool is_descending = false;
    std::size_t offset = 0;  ///< Past the end is the last page.
    std::size_t limit = 0;
};

struct GroupRow {
    std::string name{};
    GroupKind kind = GroupKind::other;
    StudySummary study{};
    std::uint64_t items = 0;
    std::uint64_t disk_bytes = 0;
};

struct GroupPage {
    std::array<std::size_t, 3> kind_counts{};  ///< Of all the groups, whatever the query.
    std::size_t total = 0;
    std::size_t offset = 0;
    std::vector<GroupRow> rows{};
};

/// It remembers each study's summary, which is slow to find, until the study's number of items changes.
/// For one thread at a time.
class GroupList {
public:
    [[nodiscard]] GroupPage find(DataCache& cache, const GroupQuery& query);

private:
    struct KnownStudy {
        StudySummary summary{};
        std::optional<std::uint64_t> items{};  ///< When the summary was made.
    };

    template <class CountItems>
    void update_studies(DataCache& cache, const std::vector<std::string>& groups, const CountItems& count);

    std::map<std::string, KnownStudy, std::less<>> studies_;
    std::size_t names_hash_ = 0;  // Of the groups at the last update.
};

}  // namespace datacache::web
