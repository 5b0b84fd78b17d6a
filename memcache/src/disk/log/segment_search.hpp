#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "memcache/src/disk/log/group_log.hpp"

namespace datacache::disk {

/// Finds ids among a group's segments. It keeps a few files open from one id to the next, so it is for one
/// thread and one batch.
class SegmentSearch {
public:
    static constexpr std::uint64_t all_segments = std::numeric_limits<std::uint64_t>::max();

    struct Found {
        std::uint64_t segment = 0;
        Lookup lookup{};
    };

    explicit SegmentSearch(GroupLog& group) : group_{&group}, list_{group.segments()} {}

    /// The newest live record of the id.
    [[nodiscard]] Found find(const CacheId& id, Fetch fetch);

    /// The segments before `end` in which the id has a record that is not retired, the newest first. What it
    /// takes for retired is durably so. Needs Context::change_mutex.
    [[nodiscard]] std::vector<std::uint64_t> holders(const CacheId& id, std::uint64_t end);

private:
    using Visit = std::function<bool(std::uint64_t segment, const std::optional<IndexEntry>& hint)>;

    /// Visits the segments before `end` that may hold the key, the newest first, until `visit` returns false.
    void for_each_candidate(std::uint64_t key, std::uint64_t end, const Visit& visit);

    /// Fills `candidates_` from the file at this place in the list. Returns false if that file is unusable.
    bool read_candidates(std::size_t place, std::uint64_t key, std::uint64_t end);

    [[nodiscard]] std::shared_ptr<LogSlot> slot(std::uint64_t number, bool is_catalogued);

    GroupLog* group_;
    std::shared_ptr<const SegmentList> list_;
    std::vector<std::optional<LogIndex>> catalog_;  // For each place in the list, once it has been searched.
    std::vector<std::pair<std::uint64_t, IndexEntry>> candidates_;

    // Every search goes through the segments that are not in the catalog, which are usually this few.
    std::array<std::pair<std::uint64_t, std::shared_ptr<LogSlot>>, 4> kept_open_;
};

}  // namespace datacache::disk
