#include "tools/src/console/items.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "dicom/internal/file_record_group.hpp"
#include "memcache/internal/browsing.hpp"
#include "tools/src/console/text.hpp"

namespace datacache::web {
namespace {

/// The most ids that are held while skipping to an offset. A greater offset takes several passes.
constexpr std::size_t max_skipped_ids = 4096;

struct NaturalOrder {
    bool operator()(const CacheId& a, const CacheId& b) const noexcept {
        const std::strong_ordering order = compare_naturally(a.item(), b.item());
        return std::is_eq(order) ? a.persistence() < b.persistence() : std::is_lt(order);
    }
};

struct Pass {
    std::size_t total = 0;
    std::set<CacheId, NaturalOrder> first{};
};

/// Counts the ids that the query matches, and keeps the first `count` of those beyond `skipped`.
Pass pass_over(DataCache& cache, const ItemQuery& query, const std::optional<CacheId>& skipped,
               std::size_t count) {
    std::vector<std::wstring> words;
    for (const std::string_view word : words_of(query.filter)) {
        words.push_back(fold_case(word));
    }
    const auto matches = [&words](const CacheId& id) {
        const std::wstring name = fold_case(masked_name(id).value_or(std::string{id.item()}));
        return std::ranges::all_of(words, [&name](const auto& word) { return name.find(word) != name.npos; });
    };

    constexpr NaturalOrder is_before;
    Pass pass;
    detail::for_each_id(cache, query.group, [&](const CacheId& id, detail::Found found) {
        if ((query.after && !is_before(*query.after, id)) || (!words.empty() && !matches(id))) {
            return;
        }
        pass.total += found == detail::Found::on_disk_again ? 0 : 1;
        if (count == 0 || (skipped && !is_before(*skipped, id)) ||
            (pass.first.size() == count && !is_before(id, *pass.first.rbegin()))) {
            return;
        }
        pass.first.insert(id);
        if (pass.first.size() > count) {
            pass.first.erase(std::prev(pass.first.end()));
        }
    });
    return pass;
}

}  // namespace

ItemPage find_items(DataCache& cache, const ItemQuery& query) {
    ItemPage page{.offset = query.offset};
    std::optional<CacheId> last_skipped;
    std::size_t skipped = 0;

    for (bool is_first = true;; is_first = false) {
        const bool is_last = page.offset - skipped <= max_skipped_ids;
        Pass pass = pass_over(cache, query, last_skipped,
                              is_last ? page.offset - skipped + query.limit : max_skipped_ids);
        page.total = pass.total;

        if (is_first && page.offset > 0 && page.offset >= page.total) {
            page.offset =
                page.total == 0 || query.limit == 0 ? 0 : (page.total - 1) / query.limit * query.limit;
        } else if (is_last || pass.first.empty()) {
            const auto before =
                static_cast<std::ptrdiff_t>(std::min(page.offset - skipped, pass.first.size()));
            page.ids.assign(std::next(pass.first.begin(), before), pass.first.end());
            return page;
        } else {
            skipped += pass.first.size();
            last_skipped = *pass.first.rbegin();
        }
    }
}

std::optional<std::string> masked_name(const CacheId& id) {
    if (id.group() == dicom::file_record_group) {
        return "(a file's path)";
    }
    const std::string_view path = id.item().substr(0, id.item().find('?'));
    const bool is_search =
        path.size() < id.item().size() &&
        (path.ends_with("/studies") || path.ends_with("/series") || path.ends_with("/instances"));
    return is_search ? std::optional{std::string{path} + "?(a search)"} : std::nullopt;
}

}  // namespace datacache::web
