#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "memcache/src/disk/log/group_log_cache.hpp"

namespace datacache::disk {

/// Gives back the dead space of segments, one at a time, and keeps the groups' catalogs up to date.
/// It needs Context::change_mutex.
class Compactor {
public:
    Compactor(Context& context, GroupLogCache& logs) noexcept : context_{&context}, logs_{&logs} {}

    /// Queues the segment if most of it is dead.
    void consider(GroupLog& group, std::uint64_t number, const Tally& tally);

    /// Queues the group's catalog if it is behind.
    void consider_catalog(GroupLog& group);

    /// Does the next piece of work, and returns its folder.
    std::optional<Folder> step();

    /// Replaces the segment by a copy of its live records, which keep their place in the order of age.
    void rewrite(GroupLog& group, std::uint64_t number);

    void clear() noexcept { waiting_.clear(); }

private:
    struct Work {
        Folder folder;
        std::optional<std::uint64_t> segment;  ///< Nothing for the catalog.
    };

    void queue(Work work);
    void compact(GroupLog& group, std::uint64_t number);

    /// Appends the live records to the growing segment, so that what is left of many fills one.
    void move_records(GroupLog& group, std::uint64_t number);

    /// Runs the copy, again with the reserve's room if the disk is full.
    void with_reserve(std::uint64_t bytes, const std::function<void()>& copy);

    Context* context_;
    GroupLogCache* logs_;
    std::vector<Work> waiting_;
};

}  // namespace datacache::disk
