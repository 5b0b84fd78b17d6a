#include "memcache/src/disk/log/log_recovery.hpp"

#include <array>
#include <utility>

#include "memcache/src/disk/log/log_walker.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t entries_per_rebuilt_run = 1024;

constexpr std::size_t damage_mark_bytes = 16;

/// Brings a manifest up to date with the records that follow its runs.
class LogReplay {
public:
    LogReplay(const std::shared_ptr<File>& file, IndexCache& pages, LogAccess access, const Manifest& from)
        : LogReplay{file, access, {from, LogIndex{file, pages, from.runs}}, {.stored = from}} {}

    /// The state already has the records up to the bookmark.
    LogReplay(const std::shared_ptr<File>& file, LogAccess access, LogState from, Bookmark bookmark)
        : file_{file},
          repairing_{access == LogAccess::repair},
          size_{file->status().size_bytes},
          end_{std::max<std::uint64_t>(round_up(size_, record_alignment), manifest_bytes)},
          bookmark_{std::move(bookmark)},
          result_{std::move(from)} {}

    /// Damage before `committed` is a loss; after, it is a write that never finished.
    Recovery run(std::uint64_t committed, bool rebuilding) && {
        committed_ = committed;
        changed_ = rebuilding || size_ > manifest().committed;
        if (repairing_ && changed_) {
            // A record must be durable before the one that it replaces is retired.
            file_->sync();
        }

        LogWalker walker{file_, std::max(manifest().indexed, bookmark_.end), size_};
        if (!rebuilding) {
            walker.read_sparingly();
        }
        while (const std::optional<LogWalker::Step> step = walker.next()) {
            take(walker, *step);
        }

        if (wrote_run_) {
            write_run();
            manifest().indexed = end_;
        }
        manifest().committed = end_;
        if (repairing_ && changed_) {
            file_->resize(end_);
            file_->sync();
            write_manifest(*file_, manifest());
            if (rebuilding) {
                // The old manifest may claim more than the file holds now, so it must not come back.
                file_->sync();
            }
        }
        if (!rebuilding) {
            bookmark_.tally = manifest().tally;
            result_.bookmark = std::move(bookmark_);
        }
        return std::move(result_);
    }

private:
    Manifest& manifest() noexcept { return result_.state.manifest; }
    LogIndex& index() noexcept { return result_.state.index; }

    void take(const LogWalker& walker, const LogWalker::Step& step) {
        const bool tallied = step.position < manifest().committed;
        if (step.kind == LogWalker::Step::Kind::retired) {
            manifest().tally.retired_bytes += tallied ? 0 : step.bytes;
        } else if (step.kind == LogWalker::Step::Kind::damaged || (!tallied && !is_sound(walker, step))) {
            discard(step, tallied);
        } else {
            if (!tallied) {
                retire_predecessor(step.header->info.id);
                manifest().tally.add(*step.header);
            }
            add_to_index(step);

            // What was discarded may be a write that is still under way, so no bookmark can pass it.
            bookmark_.position = step.position;
            bookmark_.end = has_discarded_ ? 0 : step.position + step.bytes;
            bookmark_.record = record_token(step.header->origin);
        }
    }

    /// A block's body was durable before its header was written.
    static bool is_sound(const LogWalker& walker, const LogWalker::Step& step) {
        if (step.header->kind == RecordKind::block) {
            return true;
        }
        StoredRecord record = walker.record_of(step);
        try {
            BodyReader{record, nullptr}.check();
        } catch (const Error& error) {
            if (error.code() != ErrorCode::damaged) {
                throw;
            }
            return false;
        }
        return true;
    }

    void discard(const LogWalker::Step& step, bool tallied) {
        has_discarded_ = true;
        result_.lost_items += step.position < committed_ ? 1U : 0U;
        if (tallied) {
            manifest().tally.lose(step.bytes);
        } else {
            manifest().tally.retired_bytes += step.bytes;
        }

        if (repairing_) {
            changed_ = true;
            if (step.position + step.bytes >= size_ && !wrote_run_ && !tallied) {
                manifest().tally.retired_bytes -= step.bytes;
                end_ = step.position;
            } else {
                write_retired_mark(*file_, step.position, true);
            }
        }
    }

    void retire_predecessor(const CacheId& id) {
        const Lookup older = index().find(id, Fetch::header);
        if (older.is_found()) {
            manifest().tally.retire(older.record.header);
            if (repairing_) {
                write_retired_mark(*file_, older.record.position, false);
            }
        }
    }

    void add_to_index(const LogWalker::Step& step) {
        if (!repairing_ && index().entries_in_memory() >= max_unwritten_entries) {
            manifest().tally.lose(step.bytes);
            ++result_.lost_items;
            return;
        }

        std::vector<IndexEntry> entries;
        append_entries(*step.header, step.position, entries);
        index().add(entries);
        if (repairing_ && index().entries_in_memory() >= entries_per_rebuilt_run) {
            write_run();
        }
    }

    void write_run() {
        // Leaves room to mark a scrap at the end of the file.
        if (!wrote_run_ && end_ >= size_) {
            write_retired_mark(*file_, end_, true);
            end_ += damage_mark_bytes;
        }

        std::vector<std::byte> buffer(4 * run_page_bytes);
        Appender out{*file_, end_, buffer};
        index().write_run(out);
        out.flush();
        end_ = out.position();
        manifest().runs = index().runs();
        wrote_run_ = changed_ = true;
    }

    std::shared_ptr<File> file_;
    bool repairing_;
    std::uint64_t size_;
    std::uint64_t end_;
    std::uint64_t committed_ = 0;
    bool changed_ = false;
    bool wrote_run_ = false;
    bool has_discarded_ = false;
    Bookmark bookmark_;
    Recovery result_;
};

/// A writer takes back a failed batch by cutting the file, so if the last record is there, all before it are.
bool can_go_on(File& file, const Bookmark& bookmark, const Manifest& now) {
    const bool knows_tally = now.committed >= bookmark.end || now.committed == bookmark.stored.committed;
    if (bookmark.end == 0 || now.indexed != bookmark.stored.indexed || !knows_tally) {
        return false;
    }
    const std::optional<RecordHeader> last = probe_header(file, bookmark.position, usual_header_bytes).header;
    return last && record_token(last->origin) == bookmark.record;
}

}  // namespace

std::optional<Manifest> read_manifest(File& file) {
    // A reader in another process may catch it while it is being written.
    for (int attempt = 0; attempt < 3; ++attempt) {
        std::array<std::byte, manifest_bytes> bytes;
        if (auto manifest = parse_manifest(Bytes{bytes}.first(file.read_at(0, bytes)))) {
            return manifest;
        }
    }
    return std::nullopt;
}

void write_manifest(File& file, const Manifest& manifest) {
    std::array<std::byte, manifest_bytes> bytes;
    encode_manifest(manifest, bytes);
    file.write_at(0, bytes);
}

void write_retired_mark(File& file, std::uint64_t position, bool damaged) {
    std::array<std::byte, damage_mark_bytes> bytes{};
    store(bytes.data(), retired_mark);
    file.write_at(position, Bytes{bytes}.first(damaged ? bytes.size() : sizeof retired_mark));
}

void write_priority_mark(File& file, std::uint64_t position, Priority priority, bool durable) {
    file.write_at(position + priority_mark_offset, std::array{priority_mark(priority)});
    if (durable) {
        file.sync();
    }
}

Recovery recover_log(const std::shared_ptr<File>& file, IndexCache& pages, LogAccess access) {
    const std::optional<Manifest> manifest = read_manifest(*file);
    if (manifest && manifest->committed <= file->status().size_bytes) {
        try {
            return LogReplay{file, pages, access, *manifest}.run(manifest->committed, false);
        } catch (const IndexDamaged&) {
            // Rebuilt below.
        }
    }
    return rebuild_log(file, pages, access);
}

std::optional<Recovery> follow_log(const std::shared_ptr<File>& file, const Bookmark& bookmark,
                                   const LogIndex& index) {
    const std::optional<Manifest> stored = read_manifest(*file);
    if (!stored || stored->committed > file->status().size_bytes ||
        stored->committed < bookmark.stored.committed || stored->indexed < bookmark.stored.indexed) {
        return std::nullopt;
    }

    const bool goes_on = can_go_on(*file, bookmark, *stored);
    LogState state{*stored, goes_on ? index : index.with_runs(stored->runs)};
    Bookmark start = goes_on ? bookmark : Bookmark{};
    start.stored = *stored;
    if (start.end > stored->committed) {
        state.manifest.tally = bookmark.tally;
    }
    try {
        return LogReplay{file, LogAccess::read, std::move(state), std::move(start)}.run(stored->committed,
                                                                                        false);
    } catch (const IndexDamaged&) {
        return std::nullopt;
    }
}

Recovery rebuild_log(const std::shared_ptr<File>& file, IndexCache& pages, LogAccess access) {
    const std::optional<Manifest> before = read_manifest(*file);
    Recovery recovery = LogReplay{file, pages, access, Manifest{}}.run(max_stored_bytes, true);

    // One damaged stretch can cover many records, so the manifest's tally is the better count of what was
    // lost.
    const std::uint64_t items = recovery.state.manifest.tally.items;
    if (before) {
        recovery.lost_items = excess(before->tally.items, items);
    } else if (items == 0) {
        recovery.lost_items = std::max<std::uint64_t>(recovery.lost_items, 1);
    }
    return recovery;
}

}  // namespace datacache::disk
