#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "memcache/src/disk/state/context.hpp"

// When a disk refuses even to overwrite a record's mark, as a full copy-on-write one does, the record is
// retired by an empty file in a folder beside its log. That takes no data block.

namespace datacache::disk {

struct Retirement {
    std::uint64_t position = 0;
    std::uint64_t record = 0;  ///< Its `record_token`, so that a note cannot apply to a later log's record.
    bool damaged = false;
};

/// Durably.
void write_retirement_notes(Context& context, const std::string& log_path,
                            std::span<const Retirement> retirements);

[[nodiscard]] std::vector<Retirement> read_retirement_notes(FileSystem& files, const std::string& log_path);

/// For when the marks are durable, or the log has been deleted.
void remove_retirement_notes(Context& context, const std::string& log_path);

}  // namespace datacache::disk
