#include "memcache/src/disk/upkeep/purge.hpp"

#include <cstring>
#include <optional>

namespace datacache::disk {
namespace {

/// Of the blocked file, free or not.
constexpr std::uint64_t scrubbed_bytes_per_step = 8 << 20;

/// The records are looked at, since after a crash a tally can miss the last that were retired.
bool has_dead_record(const std::shared_ptr<RecordLog>& log) {
    if (!log) {
        return false;
    }
    LogWalker walker = log->walk();
    while (const std::optional<LogWalker::Step> step = walker.next()) {
        if (step->kind != LogWalker::Step::Kind::live) {
            return true;
        }
    }
    return false;
}

void purge_folder(Context& context, Layouts& layouts, const Folder& folder,
                  const std::function<ChangeLock()>& begin_step) {
    for (std::optional<std::uint64_t> number = 0; number;) {
        const ChangeLock lock = begin_step();
        const std::shared_ptr<GroupLog> group = layouts.common().log_of(folder);
        group->settle();
        if (has_dead_record(group->open(*number).log)) {
            layouts.common().compactor().rewrite(*group, *number);
        }
        number = group->next(number);
    }

    // The folder's name may be the group's, so its removal has to be durable too.
    const ChangeLock lock = begin_step();
    layouts.prune(folder);
    const std::string base = context.directory.base_path(folder.persistence);
    context.directory.changed(base);
    context.directory.settle(base);
}

/// Reads first, since most of the free space has usually never been written.
void write_zeros_over(File& file, const Extent& extent, Bytes buffer) {
    for (std::uint64_t offset = extent.start; offset < extent.end; offset += buffer.size()) {
        Bytes piece = buffer.first(at_most(extent.end - offset, buffer.size()));
        piece = piece.first(file.read_at(offset, piece));
        if (!piece.empty() &&
            (piece[0] != std::byte{} || std::memcmp(piece.data(), piece.data() + 1, piece.size() - 1) != 0)) {
            std::memset(piece.data(), 0, piece.size());
            file.write_at(offset, piece);
        }
    }
}

/// Nothing records whose a free byte was, so all are cleared. Returns false past the end of the file.
bool scrub_free_space(Context& context, BlockedLayout& blocked, std::uint64_t start) {
    const std::unique_ptr<File> file = context.files->open(blocked_data_path, OpenMode::update);
    const std::uint64_t end = file ? std::min(file->status().size_bytes, start + scrubbed_bytes_per_step) : 0;
    if (end <= start) {
        return false;
    }

    for (const Extent& gap : blocked.gaps_in({start, end})) {
        write_zeros_over(*file, gap, context.workspace.get());
    }
    file->sync();
    return true;
}

}  // namespace

void purge_dead_records(Context& context, Layouts& layouts, std::span<const std::string> groups,
                        const std::function<ChangeLock()>& begin_step) {
    for (const std::string& group : groups) {
        for (const Persistence persistence : all_persistences) {
            purge_folder(context, layouts, context.directory.folder_of(group, persistence), begin_step);
        }
    }

    BlockedLayout& blocked = layouts.blocked();
    for (std::uint64_t start = 0;; start += scrubbed_bytes_per_step) {
        if (const ChangeLock lock = begin_step(); !scrub_free_space(context, blocked, start)) {
            break;
        }
    }

    const ChangeLock lock = begin_step();
    if (has_dead_record(blocked.index())) {
        blocked.compact();
    }
    context.directory.changed(version_path);
    context.directory.settle(version_path);
}

}  // namespace datacache::disk
