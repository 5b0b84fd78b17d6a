#include "memcache/src/disk/upkeep/block_quota.hpp"

#include <algorithm>
#include <span>

#include "memcache/src/disk/upkeep/age_histogram.hpp"

#include "memcache/src/disk/state/event_tally.hpp"

namespace datacache::disk {

std::uint64_t BlockQuota::kept_bytes() const {
    if (!blocked_->is_wanted()) {
        return 0;
    }

    const std::uint64_t data_bytes =
        std::min(blocked_->disk_bytes(blocked_data_path), blocked_->wanted_bytes());
    const std::uint64_t other_bytes =
        blocked_->disk_bytes(blocked_index_path) + blocked_->disk_bytes(blocked_uses_path);
    return std::min(data_bytes + other_bytes, allowed_with(data_bytes));
}

std::uint64_t BlockQuota::fixed_bytes() const noexcept {
    return blocked_->is_wanted() ? std::min(blocked_->data_bytes(), blocked_->wanted_bytes()) : 0;
}

bool BlockQuota::goes_before(const std::optional<GroupSummary>& victim) const noexcept {
    return blocked_->usage().bytes > 0 &&
           (!victim || blocked_->data_bytes() > high_mark_ || (victim->touched && !blocked_->is_wanted()));
}

bool BlockQuota::shrink(std::uint64_t target) {
    const auto counted_bytes = [&] { return context_->groups.totals().counted.bytes; };
    const std::int64_t before = counted_bytes();
    if (blocked_->is_wanted()) {
        blocked_->fit();
    }
    if ((!blocked_->is_wanted() || blocked_->data_bytes() > high_mark_) && !has_held_block()) {
        blocked_->remove();
    }
    if (counted_bytes() < before) {
        return true;
    }

    const std::uint64_t data_bytes = blocked_->data_bytes();
    const std::uint64_t all_bytes = positive(blocked_->usage().bytes);
    const std::uint64_t over = excess(all_bytes, std::max(target, allowed_with(data_bytes)));
    if (over == 0) {
        return false;
    }

    const double share = static_cast<double>(over) / static_cast<double>(excess(all_bytes, data_bytes));
    erase_least_used(static_cast<std::uint64_t>(static_cast<double>(blocked_->measure().live_bytes) * share));
    blocked_->compact();
    return counted_bytes() < before;
}

std::uint64_t BlockQuota::allowed_with(std::uint64_t data_bytes) const noexcept {
    return data_bytes + excess(high_mark_, data_bytes) / 2;
}

bool BlockQuota::is_held(const RecordHeader& header) const noexcept {
    return context_->holds.contains(hash_group(header.info.id.group()));
}

bool BlockQuota::has_held_block() const {
    const std::shared_ptr<RecordLog> index = blocked_->index();
    bool found = false;
    for (const std::uint64_t hash : index ? context_->holds.all() : std::vector<std::uint64_t>{}) {
        const std::uint64_t first = first_key_of(hash);
        index->for_each_keyed(first, first | item_key_mask, [&](const RecordHeader& header) {
            found = found || is_held(header);
            return !found;
        });
    }
    return found;
}

void BlockQuota::erase_least_used(std::uint64_t index_bytes) {
    AgeHistogram ages;
    blocked_->for_each([&](const RecordHeader& header, std::uint64_t disk_bytes) {
        if (!is_held(header)) {
            ages.add(blocked_->last_used(header), disk_bytes);
        }
        return true;
    });

    const std::int64_t cutoff = ages.cutoff(index_bytes);
    EventTally tally{*context_, GroupEvent::Kind::swept};
    IdBatch ids{[&](std::span<const CacheId> some) {
        context_->counters.swept += layouts_->erase_ids(some);
        tally.report();
    }};
    blocked_->for_each([&](const RecordHeader& header, std::uint64_t) {
        if (!is_held(header) && blocked_->last_used(header) <= cutoff) {
            tally.add(header);
            ids.add(header.info.id);
        }
        return true;
    });
    ids.finish();
}

}  // namespace datacache::disk
