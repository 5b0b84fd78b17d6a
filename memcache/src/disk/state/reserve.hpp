#pragma once

#include <cstdint>
#include <functional>

#include <datacache/options.hpp>

#include "memcache/src/disk/state/directory.hpp"

namespace datacache::disk {

/// How long a segment may grow, and a file that keeps up to that much of the disk free to compact one into.
/// It needs Context::change_mutex.
class Reserve {
public:
    static constexpr std::uint64_t min_segment_limit = 32 << 10;
    static constexpr std::uint64_t max_segment_limit = 8 << 20;

    Reserve(FileSystem& files, const Options& options) noexcept;

    /// A sixteenth of the quota, or of what the disk can hold if that is less.
    [[nodiscard]] std::uint64_t segment_limit() const noexcept { return segment_limit_; }

    /// Comes before each batch of writes, so that they get only the room that the reserve leaves.
    /// `stored_bytes` is what the cache takes on disk. A failure is harmless, and is not reported.
    void refill(std::uint64_t stored_bytes) noexcept;

    /// A log is about to reach this length. The reserve grows to match, as far as the disk has room.
    void cover(std::uint64_t log_bytes) noexcept;

    /// Another cache may have changed the file.
    void forget() noexcept { held_bytes_ = 0; }

    /// Gives the room back to the disk until the next `refill`. Returns whether there was any.
    bool release();

    /// Runs a step that can be repeated. If it finds the disk full, releases the reserve and runs it again.
    void run_with_room(const std::function<void()>& step);

    /// Releases it if a copy takes the counted bytes past the quota, so that the two do not add up.
    void release_if_over_quota(std::uint64_t counted_bytes);

private:
    void grow();

    FileSystem* files_;
    std::uint64_t quota_;
    std::uint64_t min_free_;
    std::uint64_t quota_limit_;  // The segment limit, whatever the disk holds.
    std::uint64_t segment_limit_;
    std::uint64_t wanted_bytes_ = 0;
    std::uint64_t held_bytes_ = 0;
    bool has_looked_ = false;
};

}  // namespace datacache::disk
