#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "memcache/src/disk/upkeep/expiry_schedule.hpp"

namespace datacache::disk {

/// A look through a group's folder, or through the blocked file's index, a little at a time. It measures
/// them, and deletes what has expired and what dead sessions left. It needs Context::change_mutex.
class Inspection {
public:
    /// With no folder: the blocked file.
    Inspection(Context& context, Layouts& layouts, Condemned& condemned, ExpirySchedule& schedule,
               std::optional<Folder> folder);

    /// Looks at up to `budget` files and records. Returns whether it has finished.
    bool step(std::size_t& budget);

    [[nodiscard]] const std::optional<Folder>& folder() const noexcept { return folder_; }
    [[nodiscard]] std::uint64_t records_seen() const noexcept { return records_seen_; }

private:
    void begin_folder();
    void begin_blocks();
    void look_at_file(const platform::DirectoryEntry& entry);
    void begin_log(const Tally& tally);

    /// The position is that in the log, if the record is there.
    void look_at_record(const RecordHeader& header, std::optional<std::uint64_t> position);
    void note_expiry(const Expiry& expiry);
    void schedule_expiries();
    void end_folder();
    void end_blocks();

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;
    ExpirySchedule* schedule_;
    std::optional<Folder> folder_;

    std::unique_ptr<platform::DirectoryReader> files_;
    std::optional<LogWalker> log_;
    bool files_may_expire_ = false;
    bool has_log_ = false;
    bool is_untidy_ = false;
    bool has_changed_folder_ = false;
    Usage usage_at_start_;
    Measurement found_;
    std::vector<CacheId> leftovers_;
    std::vector<Expiry> soonest_;  // A heap, with the latest on top.
    std::size_t max_soonest_ = 0;
    std::uint64_t records_seen_ = 0;
    std::size_t steps_ = 0;
};

/// Deletes the file if a dead session left it half written. Returns whether it did.
bool remove_if_abandoned(Context& context, const std::string& folder_path,
                         const platform::DirectoryEntry& entry);

}  // namespace datacache::disk
