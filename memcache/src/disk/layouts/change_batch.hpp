#pragma once

#include <cstddef>
#include <deque>
#include <span>
#include <vector>

#include "memcache/src/disk/layouts/layout.hpp"

namespace datacache::disk {

/// Changes, and their folders.
class ChangeBatch {
public:
    explicit ChangeBatch(const Directory& directory) noexcept : directory_{&directory} {}

    /// The id outlives this.
    Change& add(const CacheId& id);

    [[nodiscard]] std::deque<Change>& in_order() noexcept { return changes_; }
    [[nodiscard]] const std::deque<Folder>& folders() const noexcept { return folders_; }

    /// Those that have not failed, a folder at a time.
    [[nodiscard]] std::vector<Change*> by_folder();

private:
    const Directory* directory_;
    std::deque<Folder> folders_;
    std::vector<const CacheId*> first_ids_;  // Of each folder.
    std::deque<Change> changes_;
    std::vector<std::size_t> folder_numbers_;  // Of each change.
};

}  // namespace datacache::disk
