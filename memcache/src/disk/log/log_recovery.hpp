#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "memcache/src/disk/log/log_index.hpp"

namespace datacache::disk {

/// A log as it stands. Its manifest's `committed` is where the next record goes.
struct LogState {
    Manifest manifest;
    LogIndex index;
};

struct Recovery {
    LogState state;
    std::uint64_t lost_items = 0;
};

enum class LogAccess : std::uint8_t { read, repair };

/// A reader cannot write runs, so this bounds its memory. Items beyond are counted as lost until a writer
/// rebuilds the index.
inline constexpr std::size_t max_unwritten_entries = 8192;

[[nodiscard]] std::optional<Manifest> read_manifest(File& file);
void write_manifest(File& file, const Manifest& manifest);

/// Makes a record stop counting, in place. With `damaged`, whatever is there stops being a header too.
void write_retired_mark(File& file, std::uint64_t position, bool damaged);

/// Reads the manifest, and the records that its runs do not cover. With `repair`, what a crash interrupted is
/// finished or undone, and an index that is unusable is rebuilt.
[[nodiscard]] Recovery recover_log(const std::shared_ptr<File>& file, PageCache& pages, LogAccess access);

/// The same, from the records alone.
[[nodiscard]] Recovery rebuild_log(const std::shared_ptr<File>& file, PageCache& pages, LogAccess access);

}  // namespace datacache::disk
