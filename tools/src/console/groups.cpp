#include "tools/src/console/groups.hpp"

#include <algorithm>
#include <span>
#include <utility>

#include <datacache/units.hpp>

#include "dicom/internal/file_record_group.hpp"
#include "memcache/internal/browsing.hpp"
#include "tools/src/console/text.hpp"

namespace datacache::web {
namespace {

bool is_own_group(std::string_view name) {
    return name == dicom::file_record_group || name.starts_with("datacache.");
}

bool looks_like_uid(std::string_view name) {
    return name.find_first_not_of("0123456789.") == std::string_view::npos &&
           std::ranges::count(name, '.') >= 2;
}

/// One word of a filter.
class Condition {
public:
    explicit Condition(std::string_view word) : text_{fold_case(word)} {
        // A UID has so many digits that most short numbers are in it by chance.
        searches_uid_ = word.find('.') != std::string_view::npos || word.size() > 8;

        if (word.starts_with('<') || word.starts_with('>')) {
            try {
                bound_ = parse_size(word.substr(1));
                is_upper_bound_ = word.front() == '<';
                bounds_items_ = word.back() >= '0' && word.back() <= '9';
            } catch (const Error&) {
                // So it is ordinary text.
            }
        }
    }

    [[nodiscard]] bool holds_for(const GroupRow& row) const {
        if (bound_) {
            const std::uint64_t value = bounds_items_ ? row.items : row.disk_bytes;
            return is_upper_bound_ ? value < *bound_ : value > *bound_;
        }

        const std::wstring figures =
            fold_case(' ' + std::to_string(row.items) + ' ' + format_size(row.disk_bytes) + ' ');
        if (figures.find(L' ' + text_ + L' ') != std::wstring::npos) {
            return true;
        }

        const StudySummary& study = row.study;
        std::string plain_date = study.date;
        std::erase(plain_date, '-');
        const bool searches_name = searches_uid_ || study.modality.empty();
        const std::string shown = (searches_name ? row.name : "") + ' ' + study.modality + ' ' +
                                  study.description + ' ' + study.body_part + ' ' + study.date + ' ' +
                                  plain_date;
        return fold_case(shown).find(text_) != std::wstring::npos;
    }

private:
    std::wstring text_;
    bool searches_uid_ = false;
    std::optional<std::uint64_t> bound_;
    bool is_upper_bound_ = false;
    bool bounds_items_ = false;
};

std::vector<Condition> conditions_of(std::string_view filter) {
    constexpr std::array<std::wstring_view, 13> units{L"b", L"k",  L"kb",  L"kib", L"m",  L"mb", L"mib",
                                                      L"g", L"gb", L"gib", L"t",   L"tb", L"tib"};

    // "> 100 MiB" is one condition.
    std::vector<std::string> words;
    for (const std::string_view word : words_of(filter)) {
        const std::string_view last = words.empty() ? std::string_view{} : words.back();
        const bool is_unit = std::ranges::find(units, fold_case(word)) != units.end();
        if ((last.starts_with('<') || last.starts_with('>')) && (last.size() == 1 || is_unit)) {
            words.back() += word;
        } else {
            words.emplace_back(word);
        }
    }
    return {words.begin(), words.end()};
}

std::strong_ordering compare_in(GroupColumn column, const GroupRow& a, const GroupRow& b) {
    switch (column) {
        case GroupColumn::modality:
            return fold_case(a.study.modality) <=> fold_case(b.study.modality);
        case GroupColumn::description:
            return fold_case(a.study.description) <=> fold_case(b.study.description);
        case GroupColumn::date:
            return a.study.date <=> b.study.date;
        case GroupColumn::items:
            return a.items <=> b.items;
        case GroupColumn::disk_bytes:
            return a.disk_bytes <=> b.disk_bytes;
        default:
            return compare_naturally(a.name, b.name);
    }
}

void sort_rows(std::vector<GroupRow>& rows, const GroupQuery& query) {
    std::ranges::sort(rows, [&query](const GroupRow& a, const GroupRow& b) {
        const std::strong_ordering order = compare_in(query.sort, a, b);
        if (std::is_eq(order)) {
            return std::is_lt(compare_naturally(a.name, b.name));
        }
        return query.is_descending ? std::is_gt(order) : std::is_lt(order);
    });
}

}  // namespace

template <class CountItems>
void GroupList::update_studies(DataCache& cache, const std::vector<std::string>& groups,
                               const CountItems& count) {
    std::erase_if(studies_,
                  [&](const auto& entry) { return !std::ranges::binary_search(groups, entry.first); });

    // A file's StudyInstanceUID can be any text, so a new group of any name may be a study.
    std::size_t names_hash = 0;
    for (const std::string& name : groups) {
        names_hash += std::hash<std::string>{}(name);
    }

    GroupNames outdated;
    GroupNames outdated_studies;
    std::map<std::string_view, std::uint64_t> counts;
    for (const std::string& name : groups) {
        if (looks_like_uid(name) || studies_.contains(name)) {
            if (const std::uint64_t items = count(name); studies_[name].items != items) {
                counts.emplace(name, items);
                outdated.insert(name);
                outdated_studies.insert(name);
            }
        } else if (names_hash != names_hash_ && !is_own_group(name)) {
            outdated.insert(name);
        }
    }

    if (!outdated.empty()) {
        for (auto& entry : summarize_studies(cache, outdated, outdated_studies)) {
            studies_[entry.first].summary = std::move(entry.second);
        }
    }
    for (const auto& entry : counts) {
        studies_.find(entry.first)->second.items = entry.second;
    }
    names_hash_ = names_hash;
}

GroupPage GroupList::find(DataCache& cache, const GroupQuery& query) {
    std::vector<std::string> groups = cache.groups();
    const auto unwritten = detail::count_unwritten(cache);
    const auto measure = [&](GroupRow row) {
        const GroupInfo info = cache.group_info(row.name);
        const auto in_memory = unwritten.find(row.name);
        row.items = info.disk_items + (in_memory != unwritten.end() ? in_memory->second : 0);
        row.disk_bytes = info.disk_bytes;
        return row;
    };
    update_studies(cache, groups, [&](const std::string& name) { return measure({.name = name}).items; });

    // Measuring a group may read the disk, so it waits for the page unless the page depends on it.
    const std::vector<Condition> conditions = conditions_of(query.filter);
    const bool measures_all =
        !conditions.empty() || query.sort == GroupColumn::items || query.sort == GroupColumn::disk_bytes;

    GroupPage page;
    std::vector<GroupRow> rows;
    for (std::string& name : groups) {
        GroupRow row{.name = std::move(name)};
        if (const auto study = studies_.find(row.name); study != studies_.end()) {
            row.kind = GroupKind::study;
            row.study = study->second.summary;
        } else if (is_own_group(row.name)) {
            row.kind = GroupKind::own;
        }
        ++page.kind_counts[static_cast<std::size_t>(row.kind)];
        if (query.kind.value_or(row.kind) != row.kind || (query.group && *query.group != row.name)) {
            continue;
        }

        if (measures_all) {
            row = measure(std::move(row));
        }
        if (std::ranges::all_of(conditions, [&row](const Condition& each) { return each.holds_for(row); })) {
            rows.push_back(std::move(row));
        }
    }
    sort_rows(rows, query);

    page.total = rows.size();
    page.offset = query.offset;
    if (page.offset >= page.total) {
        page.offset = rows.empty() || query.limit == 0 ? 0 : (page.total - 1) / query.limit * query.limit;
    }
    for (GroupRow& row :
         std::span{rows}.subspan(page.offset, std::min(query.limit, page.total - page.offset))) {
        page.rows.push_back(measures_all ? std::move(row) : measure(std::move(row)));
    }
    return page;
}

}  // namespace datacache::web
