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

/// How far a replay came, so that a reader beside a writer can go on from there.
struct Bookmark {
    Manifest stored{};  ///< As it was in the file.
    Tally tally{};      ///< With the records after the stored `committed`.

    // The last record that was put in the index. `end` is 0 if there is none to go on from.
    std::uint64_t position = 0;
    std::uint64_t end = 0;
    std::uint64_t record = 0;  ///< Its `record_token`.
};

struct Recovery {
    LogState state;
    std::uint64_t lost_items = 0;
    std::optional<Bookmark> bookmark{};  ///< Nothing if the index was rebuilt.
};

enum class LogAccess : std::uint8_t { read, repair };

/// A reader cannot write runs, so this bounds its memory. Items beyond are counted as lost until a writer
/// rebuilds the index.
inline constexpr std::size_t max_unwritten_entries = 8192;

[[nodiscard]] std::optional<Manifest> read_manifest(File& file);
void write_manifest(File& file, const Manifest& manifest);

/// Makes a record stop counting, in place. With `damaged`, whatever is there stops being a header too.
void write_retired_mark(File& file, std::uint64_t position, bool damaged);

/// Changes the priority of a live record in place, by one byte.
void write_priority_mark(File& file, std::uint64_t position, Priority priority, bool durable);

/// Reads the manifest, and the records that its runs do not cover. With `repair`, what a crash interrupted is
/// finished or undone, and an index that is unusable is rebuilt.
[[nodiscard]] Recovery recover_log(const std::shared_ptr<File>& file, IndexCache& pages, LogAccess access);

/// The same for a reader, from the bookmark and the index of its last replay of this file. Nothing if the
/// file has done anything but grow.
[[nodiscard]] std::optional<Recovery> follow_log(const std::shared_ptr<File>& file, const Bookmark& bookmark,
                                                 const LogIndex& index);

/// The same, from the records alone.
[[nodiscard]] Recovery rebuild_log(const std::shared_ptr<File>& file, IndexCache& pages, LogAccess access);

}  // namespace datacache::disk
