#include "memcache/src/disk/log/segment_search.hpp"

#include "memcache/src/disk/log/catalog.hpp"

namespace datacache::disk {

SegmentSearch::Found SegmentSearch::find(const CacheId& id, Fetch fetch) {
    Found found;
    bool saw_damage = false;
    const auto look = [&](std::uint64_t number, const std::optional<IndexEntry>& hint) {
        const std::shared_ptr<RecordLog> log = slot(number, hint.has_value())->get();
        found = {number, log ? log->find(id, fetch, hint) : Lookup{}};

        // A damaged header may be that of another id with the same key, so it hides nothing.
        saw_damage |= found.lookup.outcome == Lookup::Outcome::damaged;
        return !found.lookup.is_found() && !found.lookup.is_retired;
    };
    for_each_candidate(list_->catalog.empty() ? 0 : key_of(id), all_segments, std::ref(look));

    if (saw_damage && !found.lookup.is_found()) {
        found.lookup = {Lookup::Outcome::damaged};
    }
    return found;
}

std::vector<std::uint64_t> SegmentSearch::holders(const CacheId& id, std::uint64_t end) {
    std::vector<std::uint64_t> numbers;
    const auto look = [&](std::uint64_t number, const std::optional<IndexEntry>& hint) {
        std::shared_ptr<RecordLog> log = slot(number, hint.has_value())->get();
        Lookup lookup = log ? log->find(id, Fetch::header, hint) : Lookup{};

        // A look-up may rebuild the index, so whether that is complete is asked after it.
        if (log && (!log->is_settled() || log->is_incomplete())) {
            log = group_->open(number).log;
            lookup = log ? log->find(id, Fetch::header) : Lookup{};
        }
        if (!lookup.is_absent()) {
            numbers.push_back(number);
        }
        return !lookup.is_retired;
    };
    for_each_candidate(list_->catalog.empty() ? 0 : key_of(id), end, std::ref(look));
    return numbers;
}

void SegmentSearch::for_each_candidate(std::uint64_t key, std::uint64_t end, const Visit& visit) {
    for (std::size_t place = 0; place < list_->places.size();) {
        const SegmentList::Place& at = list_->places[place];
        if (at.first >= end) {
            ++place;
            continue;
        }

        if (at.catalog && !read_candidates(place, key, end)) {
            group_->distrust(at.catalog->name);
            list_ = group_->segments();
            catalog_.clear();
            place = 0;
            continue;
        }

        if (!at.catalog && !visit(at.first, std::nullopt)) {
            return;
        }
        for (std::size_t i = 0; at.catalog && i < candidates_.size(); ++i) {
            if (!visit(candidates_[i].first, candidates_[i].second)) {
                return;
            }
        }
        end = at.first;
    }
}

bool SegmentSearch::read_candidates(std::size_t place, std::uint64_t key, std::uint64_t end) {
    const CatalogFile& file = *list_->places[place].catalog;
    catalog_.resize(std::max(catalog_.size(), place + 1));
    if (!catalog_[place]) {
        catalog_[place] = open_catalog_file(*group_, file);
    }

    candidates_.clear();
    const auto take = [&](const IndexEntry& entry) {
        const auto candidate = segment_entry_of(file.name, entry);
        if (candidate.first < end && list_->contains(candidate.first)) {
            candidates_.push_back(candidate);
            end = candidate.first;
        }
        return true;
    };
    try {
        return catalog_[place]->for_each_with(key, std::ref(take));
    } catch (const IndexDamaged&) {
        return false;
    }
}

std::shared_ptr<LogSlot> SegmentSearch::slot(std::uint64_t number, bool is_catalogued) {
    for (auto& [kept_number, kept] : kept_open_) {
        if (!kept && !is_catalogued) {
            kept_number = number;
            kept = group_->slot(number);
        }
        if (kept && kept_number == number) {
            return kept;
        }
    }
    return group_->slot(number);
}

}  // namespace datacache::disk
