#pragma once

#include <cstdint>
#include <utility>

#include "memcache/src/disk/log/group_log.hpp"

// A group's catalog says which of its segments may hold an id, so that a look-up need not search them all.
// Each of its files is one sorted run over a range of segments that no longer grow. It is derived from their
// indexes, so losing a file loses no record.

namespace datacache::disk {

/// Its entries are those of the segments' indexes, with the segment's number added to each place.
[[nodiscard]] LogIndex open_catalog_file(const GroupLog& group, const CatalogFile& file);

/// The segment that an entry of this file points into, and the entry as that segment's index has it.
[[nodiscard]] std::pair<std::uint64_t, IndexEntry> segment_entry_of(const CatalogName& name,
                                                                    IndexEntry entry) noexcept;

/// Whether `update_catalog` has anything to do.
[[nodiscard]] bool is_catalog_behind(const SegmentList& list);

/// Deletes obsolete files, and writes one file at most, for a few segments. Needs Context::change_mutex.
void update_catalog(GroupLog& group);

}  // namespace datacache::disk
