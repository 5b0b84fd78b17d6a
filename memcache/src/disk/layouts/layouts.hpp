#pragma once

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
/// `find`, `for_each` and `touch` are for any thread. The rest need Context::change_mutex.
class Layouts {
public:
    Layouts(Context& context, const Options& options);

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch);

    /// Where a record goes: never `automatic`.
    [[nodiscard]] Layout choose(Layout asked, const RecordInfo& info) const noexcept;

    /// A record that finds no room in the blocked file beside its old block goes to a distinct file.
    /// `make_room` is then called for the changed layouts. Only if that throws disk_full are their old blocks
    /// evicted instead.
    void write(Changes changes, const std::function<void()>& make_room);

    /// For a record that `place` puts in the change's layout. A failure keeps the old one.
    void write_with(Change& change, const std::function<void()>& place);

    /// What writing these would free of the quota, once their logs are compacted.
    [[nodiscard]] std::uint64_t replaced_bytes(Changes changes);

    /// Arranges for a record that was written to be deleted when it expires.
    void watch_expiry(const Change& change, const RecordInfo& info);

    /// An item was read or written.
    void touch(const CacheId& id, const Folder& folder, bool is_block);

    /// Erases each id from every layout but its change's.
    void erase(Changes changes);

    /// Returns how many had a record. Throws if any erasure fails.
    std::uint64_t erase_ids(std::span<const CacheId> ids);
    std::uint64_t erase_from_blocks(std::span<const CacheId> ids);

    enum class Blocks : std::uint8_t { keep, erase };

    /// Erases all that is in a group's folder. Returns how many records went.
    std::uint64_t erase_folder(const Folder& folder, Blocks blocks);

    /// The records in the folder itself, which blocks are not.
    void for_each(const Folder& folder, const RecordVisitor& visit);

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
    [[nodiscard]] BlockedLayout& blocked() noexcept { return blocked_; }

    /// When a block may next expire.
    [[nodiscard]] Due& blocks_due() noexcept { return blocks_due_; }

private:
    [[nodiscard]] Lookup find_once(const CacheId& id, const Folder& folder, Fetch fetch);
    [[nodiscard]] RecordLayout& layout_for(Layout layout) noexcept;
    void write_blocks(Changes changes, const std::function<void()>& make_room);
    void write_in(Layout layout, Changes changes);
    void in_folders(Changes changes, const std::function<void()>& write);
    void finish_writes(Changes changes);
    std::uint64_t erase_blocks(const Folder& folder, Blocks blocks);
    [[nodiscard]] Usage usage_of_folder(const Folder& folder) const;

    Context* context_;
    DistinctLayout distinct_;
    CommonLayout common_;
    BlockedLayout blocked_;
    Due blocks_due_ = never;
    std::atomic<std::uint64_t> write_phase_{0};  // Odd during a write.
};

/// When to look at a record again that has this long to live.
[[nodiscard]] Due due_after(const Timeline& time, std::chrono::milliseconds time_left) noexcept;

}  // namespace datacache::disk
