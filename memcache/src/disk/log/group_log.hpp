#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "memcache/src/disk/log/log_cache.hpp"
#include "memcache/src/disk/log/segment_list.hpp"

namespace datacache::disk {

/// A segment that is being changed.
struct OpenSegment {
    std::uint64_t number = 0;
    std::shared_ptr<LogSlot> slot{};
    std::shared_ptr<RecordLog> log{};  ///< Null if there is no such segment.
    Usage before{};
};

/// The packed records of one group's folder: numbered segments, of which only the last grows.
///
/// Only a crash or a failure leaves an id live in two segments, and then the newer hides the older. Records
/// are retired, and segments deleted, the oldest first, so what is hidden never comes to light.
///
/// The functions before "Changing" are for any thread. The rest need Context::change_mutex, and keep the
/// GroupTable's totals right.
class GroupLog {
public:
    GroupLog(Context& context, LogCache& logs, Folder folder);
    ~GroupLog();

    GroupLog(const GroupLog&) = delete;
    GroupLog& operator=(const GroupLog&) = delete;

    [[nodiscard]] Context& context() const noexcept { return *context_; }
    [[nodiscard]] const Folder& folder() const noexcept { return folder_; }
    [[nodiscard]] const std::string& segments_path() const noexcept { return segments_path_; }
    [[nodiscard]] std::string path_of(std::uint64_t number) const;
    [[nodiscard]] std::string path_of(const CatalogName& name) const;

    [[nodiscard]] std::shared_ptr<const SegmentList> segments();
    [[nodiscard]] std::shared_ptr<LogSlot> slot(std::uint64_t number);

    /// Whether there is a folder of segments. Most groups have none.
    [[nodiscard]] bool has_folder();

    /// Beside a writer, lists the segments again if they seem to have changed. Returns whether it did.
    bool follow_writer();

    /// Lists them again at the next call.
    void forget();

    /// Searches go without this file of the catalog from now on, and upkeep replaces it.
    void distrust(const CatalogName& name);

    /// The segment after this one, or the first, which is 0 and may not exist. A walk that follows this
    /// misses no record that a compaction moves meanwhile.
    [[nodiscard]] std::optional<std::uint64_t> next(std::optional<std::uint64_t> number);

    /// What the folder of segments and the catalog take.
    [[nodiscard]] Usage measure_catalog();

    // Changing

    /// Makes it durable which segments there are, after a failure left that open.
    void settle();

    [[nodiscard]] OpenSegment open(std::uint64_t number);

    /// The growing segment, if its number is at least `from` and it has room, and else a new one.
    [[nodiscard]] OpenSegment open_to_append(std::uint64_t record_bytes, std::uint64_t from);

    /// Whether a segment of this length takes the record. None is longer than twice the limit, but for one
    /// that holds a single record.
    [[nodiscard]] bool has_room(std::uint64_t segment_length, std::uint64_t record_bytes) const noexcept;

    /// Follows a commit, whether or not it succeeded.
    void committed(const OpenSegment& segment);

    /// Durably. Returns what the segment took.
    Usage remove(std::uint64_t number);

    /// Replaces the segment by a copy without its dead space, or removes it if nothing in it is live.
    void rewrite(std::uint64_t number);

    void add_to_catalog(PartialFile& file, const CatalogName& name);

    /// Deletes the catalog's obsolete files, and the folder of segments if it is empty.
    void remove_obsolete();

    /// When the segment's next record expires. It is in the past until it has been set.
    [[nodiscard]] Due expiry_due(std::uint64_t number) const;
    void set_expiry_due(std::uint64_t number, Due due);

private:
    [[nodiscard]] bool is_shared() const noexcept {
        return context_->sharing != nullptr && folder_.is_durable();
    }

    /// See WriteLock::version. It is always 0 if no other cache can change the group.
    [[nodiscard]] std::optional<std::uint64_t> version() const;
    [[nodiscard]] std::uint64_t progress() const noexcept;

    /// Returns whether it listed the segments: at first, and once another cache has finished with the
    /// directory.
    bool load_if_outdated();
    void load();
    void change_list(const std::function<void(SegmentList&)>& change);
    void set_list(SegmentList list);
    void unlist(std::uint64_t number);
    void count_folder();
    [[nodiscard]] platform::FileStatus folder_status() const;

    Context* context_;
    LogCache* logs_;
    Folder folder_;
    std::string first_path_;
    std::string segments_path_;

    std::vector<std::pair<std::uint64_t, Due>> expiry_dues_;  // By number.
    std::optional<std::uint64_t> expiry_version_;

    std::mutex mutex_;  // Guards what follows. It is held while the folder is listed, and for no other I/O.
    std::shared_ptr<const SegmentList> list_;
    platform::FileStatus seen_;  // The folder of segments, when it was last listed or counted.
    std::optional<std::uint64_t> list_version_;
    std::uint64_t list_progress_ = 0;  // Of the write lock, which dates the list while another cache has it.
    std::size_t charged_bytes_ = 0;
};

}  // namespace datacache::disk
