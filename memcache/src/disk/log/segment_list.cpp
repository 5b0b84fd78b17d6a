#include "memcache/src/disk/log/segment_list.hpp"

#include <algorithm>
#include <tuple>

namespace datacache::disk {

SegmentList SegmentList::read(Context& context, const std::string& folder_path) {
    const auto reader = context.files->list(folder_path);
    SegmentList list;
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (entry->kind != FileKind::regular) {
            continue;
        }
        if (const std::optional<std::uint64_t> number = parse_segment_file_name(entry->name)) {
            list.numbers.push_back(*number);
        } else if (const std::optional<CatalogName> name = parse_catalog_file_name(entry->name)) {
            list.catalog.push_back({*name, context.pages.new_owner()});
        }
    }
    return list;
}

void SegmentList::arrange() {
    std::ranges::sort(numbers);
    numbers.erase(std::unique(numbers.begin(), numbers.end()), numbers.end());
    std::ranges::sort(catalog, {},
                      [](const CatalogFile& file) { return std::tuple{file.name.first, ~file.name.last}; });

    // A file is obsolete once it has been merged into a wider one, or all of its segments have gone.
    std::vector<CatalogFile> useful;
    for (const CatalogFile& file : catalog) {
        const bool is_merged = !useful.empty() && file.name.first <= useful.back().name.last;
        if (is_merged || after(file.name.first - 1).value_or(file.name.last + 1) > file.name.last) {
            obsolete.push_back(file.name);
        } else {
            useful.push_back(file);
        }
    }
    catalog = std::move(useful);

    places.assign(1, Place{});
    auto file = catalog.begin();
    for (auto number = numbers.begin(); number != numbers.end();) {
        if (file != catalog.end() && file->name.first <= *number) {
            places.push_back({file->name.first, *file});
            number = std::upper_bound(number, numbers.end(), (file++)->name.last);
        } else {
            places.push_back({*number++});
        }
    }
    std::ranges::reverse(places);
}

bool SegmentList::contains(std::uint64_t number) const noexcept {
    return std::ranges::binary_search(numbers, number);
}

std::optional<std::uint64_t> SegmentList::after(std::uint64_t number) const noexcept {
    const auto next = std::ranges::upper_bound(numbers, number);
    return next != numbers.end() ? std::optional{*next} : std::nullopt;
}

std::uint64_t SegmentList::next_number() const noexcept {
    return std::max(numbers.empty() ? 0 : numbers.back(), last_catalogued()) + 1;
}

std::optional<std::uint64_t> SegmentList::growing() const noexcept {
    if (numbers.empty()) {
        return 0;
    }
    return numbers.back() > last_catalogued() ? std::optional{numbers.back()} : std::nullopt;
}

std::uint64_t SegmentList::last_catalogued() const noexcept {
    std::uint64_t last = catalog.empty() ? 0 : catalog.back().name.last;
    for (const CatalogName& name : obsolete) {
        last = std::max(last, name.last);
    }
    return last;
}

}  // namespace datacache::disk
