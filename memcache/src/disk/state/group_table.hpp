#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <mutex>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/state/holds.hpp"
#include "memcache/src/disk/state/memory_plan.hpp"
#include "memcache/src/disk/state/timeline.hpp"
#include "memcache/src/disk/state/usage.hpp"

namespace datacache::disk {

/// All that stays in memory of a group's folder.
struct GroupSummary {
    static constexpr std::int64_t undated = std::numeric_limits<std::int64_t>::min();

    Folder folder{};
    Usage usage{};
    std::int64_t last_used = undated;  ///< A stamp of the Timeline.
    Due due = never;                   ///< When to inspect it: a file in it expires, or it is untidy.
    Due log_due = never;               ///< When a record in its log expires.
    bool touched = false;
    bool unsaved = false;   ///< The folder's modification time is not `last_used`.
    bool measured = false;  ///< Until then, `usage` is only what has changed in this session.
    bool inspected = false;
    bool may_have_files = true;
    bool trimmed = false;  ///< It is in use and outgrew the quota, so it loses items and is not swept whole.

    /// The order of the sweep.
    using Rank = std::pair<bool, std::int64_t>;
    [[nodiscard]] Rank rank() const noexcept { return {touched, last_used}; }
};

/// What an inspection found in a group's folder.
struct Measurement {
    Usage usage{};
    std::int64_t modified_ns = 0;
    Due due = never;
    bool has_files = false;
};

/// What an inspection is to do.
enum class Scope : std::uint8_t { everything, log_expiries };

struct DueFolder {
    Folder folder;
    Scope scope = Scope::everything;
};

/// A group, and what those of its folders take that are in use and can be swept.
struct GroupInUse {
    std::uint64_t hash = 0;
    std::uint64_t bytes = 0;
};

struct Totals {
    Usage counted{};  ///< Against the quota.
    Usage eternal{};
};

/// The disk's totals, and a summary of each group. If the summaries outgrow their memory, it drops those that
/// the sweep would come to last; the totals stay, and another scan brings them back when they are needed.
/// Thread-safe; does no I/O.
class GroupTable {
public:
    GroupTable(Timeline& time, const Holds& holds, MemoryGauge& gauge) noexcept
        : time_{&time}, holds_{&holds}, gauge_{&gauge} {}

    // Space

    void add(const Folder& folder, const Usage& change);

    /// Space that is in no group's folder.
    void add_loose(Persistence persistence, const Usage& change);

    /// The folder has just been made, so all that it will hold is known.
    void created(const Folder& folder);

    /// The folder holds nothing of the cache's any more.
    void forget(const Folder& folder);

    /// Whether the folder may hold distinct files. If not, looking for one can be skipped.
    [[nodiscard]] bool may_have_files(const Folder& folder) const;
    void expect_files(const Folder& folder);

    [[nodiscard]] std::optional<GroupSummary> find(const Folder& folder) const;
    [[nodiscard]] Totals totals() const;

    // Use. `touch` and `release` allocate nothing.

    void use(const Folder& folder);

    /// False if the group has no summary.
    bool touch(std::uint64_t group_hash, Persistence persistence) noexcept;
    void release(std::uint64_t group_hash) noexcept;

    /// A few groups whose last use is to be saved now, or none.
    [[nodiscard]] std::vector<GroupSummary> take_unsaved();
    [[nodiscard]] bool has_unsaved() const;

    // Sweeping

    /// The group to sweep next. Nothing if there is none, or if `is_partial` and it takes a scan to tell.
    [[nodiscard]] std::optional<GroupSummary> next_victim();
    void mark_trimmed(const Folder& folder);

    /// A hold has ended, so its group may be the next to go.
    void reconsider_victims() noexcept;

    /// What the held groups take that could otherwise be swept. The next two leave those groups out.
    [[nodiscard]] std::uint64_t held_bytes() const;

    /// The group that was used last.
    [[nodiscard]] GroupInUse newest() const;

    /// The largest group. It is certain to be that only if it took most of the total at its last change.
    [[nodiscard]] GroupInUse largest() const;

    // Inspecting, one folder at a time. Changes made meanwhile are added to what is measured.

    void inspect_by(const Folder& folder, Due due);
    void expire_log_by(const Folder& folder, Due due);
    [[nodiscard]] std::vector<DueFolder> take_due(Due now);
    [[nodiscard]] Due next_due() const;
    void begin_measuring(const Folder& folder);
    void end_measuring(const Folder& folder, const Measurement& measurement);

    // Scanning

    void begin_rescan();
    void end_scan();
    void reset();
    [[nodiscard]] bool is_partial() const;

    /// When a group whose summary was dropped is to be inspected.
    [[nodiscard]] Due dropped_due() const;

    // Sharing

    /// Hears of each change to a folder, under no lock of this table, so that other caches can `repeat` it.
    using Listener = std::function<void(const Folder&, FolderEvent)>;

    /// Call it before any other function.
    void share(const SharedUses& uses, Listener listener) noexcept;
    void repeat(const Folder& folder, const FolderEvent& event);

    /// A record that expires has been written. `scope` is what it takes to find it.
    void written_until(const Folder& folder, Due due, Scope scope);

    /// Ranks every group by its last use in any cache.
    void adopt_shared_uses();

    /// The part of the totals that this cache's temporary items take.
    [[nodiscard]] Usage temporary_total() const;

    // Memory

    void set_capacity(std::size_t bytes);
    [[nodiscard]] bool is_overfull() const;
    [[nodiscard]] std::size_t wanted_bytes() const noexcept { return wanted_bytes_; }

private:
    using Summaries = std::unordered_map<std::uint64_t, GroupSummary>;

    struct Measuring {
        std::uint64_t key;
        Usage usage;  ///< At the start.
        bool gained_files;
    };

    [[nodiscard]] GroupSummary& summary_of(const Folder& folder);
    [[nodiscard]] const GroupSummary* lookup(const Folder& folder) const noexcept;
    void count(Persistence persistence, const Usage& change) noexcept;
    void tell(const Folder& folder, const FolderEvent& event) const;
    void share_use(std::uint64_t group_hash) const noexcept;
    void adopt_shared_use(GroupSummary& summary) const noexcept;
    [[nodiscard]] GroupInUse in_use(std::uint64_t group_hash) const noexcept;
    [[nodiscard]] bool is_sweepable(const GroupSummary& summary) const noexcept;
    void note_size(const GroupSummary& summary) noexcept;
    void mark_used(GroupSummary& summary) noexcept;
    void mark_unsaved(GroupSummary& summary) noexcept;
    void erase(Summaries::iterator at) noexcept;

    /// Returns false if no summary can go.
    bool shed();
    void shed_to_capacity();
    void choose_victims();
    void update_wanted() noexcept;

    Timeline* time_;
    const Holds* holds_;
    MemoryGauge* gauge_;
    const SharedUses* shared_uses_ = nullptr;
    Listener listener_;
    std::atomic<std::size_t> wanted_bytes_{0};

    mutable std::mutex mutex_;
    Summaries summaries_;
    std::size_t bytes_ = 0;
    std::size_t capacity_ = 0;
    std::size_t unsaved_ = 0;
    Totals totals_;
    Usage temporary_total_;
    Due next_due_ = never;  // No summary's is sooner.
    bool first_scan_ = true;
    std::uint64_t newest_hash_ = 0;
    std::uint64_t largest_hash_ = 0;

    // Keys and ranks, the next victim last. One whose rank has changed since is skipped.
    std::vector<std::pair<GroupSummary::Rank, std::uint64_t>> victims_;

    std::optional<Measuring> measuring_;

    bool has_dropped_ = false;

    // What was dropped since the last scan began.
    bool is_partial_ = false;
    std::optional<GroupSummary::Rank> first_dropped_;
    Due dropped_due_ = never;
};

}  // namespace datacache::disk
