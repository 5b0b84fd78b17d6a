#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "memcache/src/disk/upkeep/expiry_schedule.hpp"

namespace datacache::disk {

/// A look through a group's folder, or through the blocked file's index, a little at a time. It measures
/// them, and deletes what has expired and what dead sessions left. It needs Context::change_mutex.
class Inspection {
public:
    virtual ~Inspection() = default;

    /// Looks at up to `budget` files and records. Returns whether it has finished.
    virtual bool step(std::size_t& budget) = 0;

    /// A step has failed, so it is all to be done again at that time.
    virtual void repeat_by(Due due) = 0;

    /// How many headers it has read only to learn when they expire.
    [[nodiscard]] virtual std::uint64_t records_seen() const noexcept = 0;
};

[[nodiscard]] std::unique_ptr<Inspection> inspect_folder(Context& context, Layouts& layouts,
                                                         Condemned& condemned, ExpirySchedule& schedule,
                                                         DueFolder folder);
[[nodiscard]] std::unique_ptr<Inspection> inspect_blocks(Context& context, Layouts& layouts,
                                                         Condemned& condemned, Scope scope);

/// Erases the expired records of a log, which its index lists in order, up to `budget`. Returns when the
/// next one expires.
[[nodiscard]] Due expire_by_index(Context& context, Condemned& condemned, RecordLog& log,
                                  std::size_t& budget);

/// Condemns the record if it has expired. Otherwise returns when it will.
[[nodiscard]] Due expire_record(Context& context, Condemned& condemned, const RecordHeader& header);

/// Deletes the file if a dead session left it half written. Returns whether it did.
bool remove_if_abandoned(Context& context, const std::string& folder_path,
                         const platform::DirectoryEntry& entry);

}  // namespace datacache::disk
