#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "memcache/src/disk/log/log_recovery.hpp"
#include "memcache/src/disk/log/log_walker.hpp"
#include "memcache/src/disk/log/retirement_notes.hpp"
#include "memcache/src/disk/state/context.hpp"

namespace datacache::disk {

/// A file of records that grows at its end: a segment of a group's log, or the index of the blocked file.
///
/// A record that is replaced or removed is retired in place, so at most one of an id is live, and neither a
/// lost index nor damage to a newer record can bring an older one back.
///
/// `find`, `index`, `for_each_keyed` and `walk` are for any thread. The rest need Context::change_mutex.
class RecordLog {
public:
    /// Writes record `number` of a batch and returns its header, or nothing after the last.
    using RecordSource = std::function<std::optional<RecordHeader>(std::size_t number, Appender& out)>;

    /// Null if there is no such file.
    [[nodiscard]] static std::shared_ptr<RecordLog> open(Context& context, const std::string& path,
                                                         bool durable, LogAccess access);

    /// An empty log, which replaces any at `path` when it is first committed.
    [[nodiscard]] static std::shared_ptr<RecordLog> create(Context& context, const std::string& path,
                                                           bool durable);

    RecordLog(Context& context, std::string path, std::shared_ptr<File> file, bool durable, LogAccess access,
              LogState state);

    /// For a reader beside a writer: the log as it is now, found by reading what the writer has added to the
    /// same file. Null if it has to be opened afresh. For any thread.
    [[nodiscard]] std::shared_ptr<RecordLog> followed() const;

    /// `hint` says where the record probably is, which saves searching the index.
    [[nodiscard]] Lookup find(const CacheId& id, Fetch fetch, const std::optional<IndexEntry>& hint = {});

    [[nodiscard]] std::shared_ptr<const LogIndex> index() const;

    /// Reads all of the index, and rebuilds it if it is damaged.
    void check_index();

    /// Visits the live records with keys from `first` to `last`, in order, until `visit` returns false.
    void for_each_keyed(std::uint64_t first, std::uint64_t last,
                        const std::function<bool(const RecordHeader&)>& visit);

    [[nodiscard]] LogWalker walk() const { return {file_, manifest_bytes, size_bytes_, noted()}; }
    [[nodiscard]] std::optional<RecordHeader> header_at(std::uint64_t position) const {
        return probe_header(*file_, position, usual_header_bytes).header;
    }
    [[nodiscard]] bool has_live_record() const;

    /// Copies the record at this position, and returns its header there.
    RecordHeader copy_to(std::uint64_t position, Appender& out) const;

    // A change is any number of `retire`, at most one `stage`, and then `commit`.

    /// `source` may be started again from 0. `on_replaced` hears of each record that the batch replaces.
    void stage(const RecordSource& source, const std::function<void(const RecordHeader&)>& on_replaced = {});

    /// Returns the record, which may be absent or damaged.
    Lookup retire(const CacheId& id);

    /// Durably, in a log that is settled. Returns false if the id has no live record.
    bool set_priority(const CacheId& id, Priority priority);

    /// No live record has a lower expiry key than this. The next commit saves that.
    void pass_expiries(std::uint64_t key) noexcept { manifest_.tally.expiries_from = key; }

    /// Makes the change durable and visible. After a failure, staged records are gone, unless only the
    /// retiring failed; the next `commit` does that again.
    void commit();

    /// Commits several logs with their syncs in flight together. Returns each one's failure.
    [[nodiscard]] static std::vector<std::optional<Error>> commit_together(std::span<RecordLog* const> logs);

    /// Whether opening the log again would find all that this knows.
    [[nodiscard]] bool is_settled() const noexcept { return settled_; }

    /// Whether it could not be repaired, and may have live records that `find` misses.
    [[nodiscard]] bool is_incomplete() const;

    /// A new log with the live records, not yet committed.
    [[nodiscard]] std::shared_ptr<RecordLog> compacted();

    [[nodiscard]] bool is_named() const noexcept { return !partial_.is_pending(); }
    [[nodiscard]] bool is_writable() const noexcept { return access_ == LogAccess::repair; }
    [[nodiscard]] bool is_format1() const noexcept { return manifest_.is_format1; }
    [[nodiscard]] const Tally& tally() const noexcept { return manifest_.tally; }
    [[nodiscard]] platform::FileIdentity identity() const noexcept { return identity_; }
    [[nodiscard]] std::uint64_t size_bytes() const noexcept { return size_bytes_; }

    /// Without what a failed batch has left at the end, since the next commit cuts that off.
    [[nodiscard]] Usage usage() const;

private:
    struct Batch {
        LogState state;
        std::vector<Retirement> replaced;
    };

    /// What a reader knew on opening. A rebuild leaves it alone, so it needs no lock.
    struct Opening {
        Bookmark bookmark;
        std::shared_ptr<const LogIndex> index;
    };

    [[nodiscard]] static std::shared_ptr<RecordLog> from_recovery(Context& context, const std::string& path,
                                                                  const std::shared_ptr<File>& file,
                                                                  bool durable, LogAccess access,
                                                                  Recovery recovery);

    [[nodiscard]] NotedPositions noted() const;
    void adopt(LogState state);
    void adopt_notes();
    void note_retirements();
    template <class Action>
    auto with_sound_index(const Action& action);
    void rebuild(std::uint64_t rebuilds_seen);

    [[nodiscard]] Batch write_batch(const RecordSource& source, bool replaces,
                                    const std::function<void(const RecordHeader&)>& on_replaced);
    void begin_appending();
    void cut_torn_end();
    void publish_batch();
    void write_retirements();
    void finish_commit();
    void read_around(std::uint64_t position);

    Context* context_;
    std::string path_;
    std::shared_ptr<File> file_;
    PartialFile partial_;
    platform::FileIdentity identity_{};
    bool durable_;
    std::atomic<LogAccess> access_;
    std::optional<Opening> opening_;

    Manifest manifest_;
    std::optional<Batch> staged_;
    std::vector<Retirement> retirements_;     // Kept until a sync has succeeded after writing them.
    bool torn_ = false;                       // What follows the committed records must be cut off.
    std::uint64_t committed_file_bytes_ = 0;  // What the file took before that.
    bool has_notes_ = false;
    bool marks_refused_ = false;  // In this commit, so the notes stand in for them.
    std::atomic<std::uint64_t> size_bytes_{0};
    std::atomic<bool> settled_{true};
    std::atomic<std::uint64_t> rebuilds_{0};

    mutable std::mutex reader_mutex_;  // Guards what follows. No I/O happens under it.
    std::shared_ptr<const LogIndex> index_;
    NotedPositions noted_;
    std::uint32_t reads_ = 0;
    std::array<std::uint64_t, 32> windows_read_{};
};

}  // namespace datacache::disk
