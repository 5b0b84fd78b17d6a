#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <span>

#include "memcache/src/disk/layouts/blocked_layout.hpp"
#include "memcache/src/disk/layouts/common_layout.hpp"
#include "memcache/src/disk/layouts/distinct_layout.hpp"

namespace datacache::disk {

/// The three layouts as one store of records.
///
/// A write puts its record in one layout and then erases the id from the others, so only a crash or a failure
/// leaves an id in two. Then common hides blocked, and blocked hides distinct. Erasing goes the other way,
/// each step durable before the next, so what is hidden never comes to light.
///
/// `find`, `for_each`, `for_each_block`, `touch` and `trim` are for any thread. The rest need
/// Context::change_mutex.
class Layouts {
public:
    Layouts(Context& context, const Options& options);

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch);

    /// Where a record goes: never `automatic`.
    [[nodiscard]] Layout choose(Layout asked, const RecordInfo& info) const noexcept;

    /// A record that finds no room in the blocked file beside its old block goes where `automatic` puts it.
    /// `make_room` is then called for the changed layouts. Only if that throws disk_full are their old blocks
    /// evicted instead.
    void write(Changes changes, const std::function<void()>& make_room);

    /// For a record that `place` puts in the change's layout. A failure keeps the old one.
    void write_with(Change& change, const std::function<void()>& place);

    /// See RecordLayout.
    [[nodiscard]] std::uint64_t replaced_bytes(Changes changes);
    [[nodiscard]] std::uint64_t overhead_bytes(Layout layout, const Folder& folder, std::uint64_t bytes);
    bool set_priority(const CacheId& id, const Folder& folder, Priority priority);

    /// Arranges for a record that was written to be deleted when it expires.
    void watch_expiry(const Change& change, const RecordInfo& info);

    /// An item was read or written.
    void touch(const CacheId& id, const Folder& folder, bool is_block);

    /// An item was read from memory. This allocates nothing.
    void touch(const CacheId& id) noexcept;

    /// Erases each id from every layout but its change's.
    void erase(Changes changes);

    /// Returns how many had a record. Throws if any erasure fails.
    std::uint64_t erase_ids(std::span<const CacheId> ids);
    std::uint64_t erase_from_blocks(std::span<const CacheId> ids);

    enum class Blocks : std::uint8_t { keep, erase };

    /// Erases what is in a group's folder, and has finished if any of the budget is left. Returns how many
    /// records went.
    std::uint64_t erase_folder(const Folder& folder, Blocks blocks, std::size_t& budget);

    /// Deletes the oldest segment of a group. Returns how many records went.
    std::uint64_t erase_segment(GroupLog& group, std::uint64_t number);

    /// The records of one group and persistence, in every layout.
    void for_each(const Folder& folder, const RecordVisitor& visit);

    /// What they take now. It reads no record but those of blocks. For any thread.
    [[nodiscard]] Usage measure(const Folder& folder);

    /// The same, without the blocks.
    [[nodiscard]] Usage measure_folder(const Folder& folder);

    /// The records that need no group's folder, with those that dead sessions left.
    void for_each_block(const RecordVisitor& visit) { blocked_.for_each(visit); }

    // These do what RecordLayout says, to each layout.

    bool tidy();
    void set_capacity(const MemoryPlan& plan);
    void trim();
    void forget();
    [[nodiscard]] bool is_settled();

    /// When `tidy` next has work, if nothing changes.
    [[nodiscard]] Due next_due() const noexcept { return blocked_.count_due(); }

    /// Brings the number of groups in the totals up to date now.
    void update_counts() { blocked_.count_groups(); }

    /// The times at which single items were last read, which only blocks have.
    [[nodiscard]] bool has_unsaved_uses() noexcept { return blocked_.uses().has_unsaved(); }
    void save_uses() { blocked_.save_uses(); }

    /// One step that frees dead space in the groups' logs. Returns false if there is none.
    bool compact();

    /// Makes the folder if it is missing, and returns what it takes itself.
    Usage open_folder(const Folder& folder);

    /// Removes the folder if it holds nothing.
    void prune(const Folder& folder) noexcept;

    /// If the error is for want of descriptors, closes the idle logs and lowers the FileLimit. Returns
    /// whether trying again may help. For any thread.
    bool open_fewer_files(const Error& error);

    /// Runs a step that can be repeated, again with fewer open files each time that it lacks descriptors.
    template <class Step>
    auto within_file_limit(const Step& step) {
        while (true) {
            try {
                return step();
            } catch (const Error& error) {
                if (!open_fewer_files(error)) {
                    throw;
                }
            }
        }
    }

    [[nodiscard]] DistinctLayout& distinct() noexcept { return distinct_; }
    [[nodiscard]] CommonLayout& common() noexcept { return common_; }

    /// For what only the blocked layout has: a stream's reservation, its share of the quota, and its own
    /// files.
    [[nodiscard]] BlockedLayout& blocked() noexcept { return blocked_; }

    /// When a block may next expire.
    [[nodiscard]] Due& blocks_due() noexcept { return blocks_due_; }

private:
    [[nodiscard]] Lookup find_once(const CacheId& id, const Folder& folder, Fetch fetch);

    /// Odd while this cache or another may be moving records, and never the same after one may have.
    [[nodiscard]] std::uint64_t write_phase() const;
    [[nodiscard]] RecordLayout& layout_for(Layout layout) noexcept;
    void write_blocks(Changes changes, const std::function<void()>& make_room);
    void write_in(Layout layout, Changes changes);
    void in_folders(Changes changes, const std::function<void()>& write);
    void finish_writes(Changes changes);
    void erase_once(Changes changes);
    std::uint64_t erase_blocks(const Folder& folder, Blocks blocks);
    [[nodiscard]] Usage usage_of_folder(const Folder& folder) const;

    Context* context_;
    DistinctLayout distinct_;
    CommonLayout common_;
    BlockedLayout blocked_;
    std::array<RecordLayout*, 3> top_down_{&common_, &blocked_, &distinct_};
    Due blocks_due_ = never;
    std::atomic<std::uint64_t> write_phase_{0};  // Odd while records may be moving.
};
}  // namespace datacache::disk
