#include "memcache/src/disk/layouts/change_batch.hpp"

#include <numeric>

namespace datacache::disk {

Change& ChangeBatch::add(const CacheId& id) {
    const auto shares_folder = [&](const CacheId* other) {
        return other->persistence() == id.persistence() && other->group() == id.group();
    };

    // From the end, since the last folder is the likeliest.
    const auto found = std::find_if(first_ids_.rbegin(), first_ids_.rend(), shares_folder);
    std::size_t number = folders_.size();
    if (found != first_ids_.rend()) {
        number = static_cast<std::size_t>(first_ids_.rend() - found) - 1;
    } else {
        folders_.push_back(directory_->folder_of(id));
        first_ids_.push_back(&id);
    }
    folder_numbers_.push_back(number);
    return changes_.emplace_back(Change{.id = &id, .folder = &folders_[number]});
}

std::vector<Change*> ChangeBatch::by_folder() {
    std::vector<std::size_t> order(changes_.size());
    std::iota(order.begin(), order.end(), std::size_t{0});
    if (!std::ranges::is_sorted(folder_numbers_)) {
        std::ranges::sort(order, {},
                          [&](std::size_t change) { return std::pair{folder_numbers_[change], change}; });
    }

    std::vector<Change*> changes;
    changes.reserve(order.size());
    for (const std::size_t change : order) {
        if (!changes_[change].error) {
            changes.push_back(&changes_[change]);
        }
    }
    return changes;
}

}  // namespace datacache::disk
