#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "memcache/src/disk/front/turns.hpp"
#include "memcache/src/disk/layouts/change_batch.hpp"
#include "memcache/src/disk/upkeep/sweeper.hpp"

namespace datacache::disk {

/// The store's write path: it checks that the disk can be changed, makes room, and hands batches to the
/// layouts. Thread-safe.
class Writing {
public:
    Writing(Context& context, Layouts& layouts, Scanner& scanner, Sweeper& sweeper, Turns& turns) noexcept
        : context_{&context}, layouts_{&layouts}, scanner_{&scanner}, sweeper_{&sweeper}, turns_{&turns} {}

    /// Begins a turn, and restores a directory that vanished. Throws if it cannot be changed.
    [[nodiscard]] ChangeLock begin_change(WriteLock::Order order = WriteLock::Order::join);

    /// See Store.
    void write(std::span<WriteRequest> requests);
    void erase(std::span<EraseRequest> requests);
    bool set_priority(const CacheId& id, Priority priority);
    std::uint64_t erase_group(std::string_view group);

    /// Throws Error (too_large) if a record of this size and layout can never be stored.
    void require_possible(const RecordInfo& info, Layout layout) const;

    /// The record is in place.
    void conclude(const Change& change, const RecordInfo& info);

    /// Removes the folder of a stream that was dropped, if the directory is still this cache's to change.
    void prune_unless_closed(const Folder& folder) noexcept;

    /// Erases this session's temporary blocks. Every later change fails.
    void close();

private:
    /// Writes as many as make one batch, and returns how many.
    std::size_t write_some(std::span<WriteRequest> requests);

    /// Makes room and writes. Returns the changes that the sweep found room for.
    std::vector<Change*> place(ChangeBatch& batch);
    void make_room(ChangeBatch& batch);
    void write_again_after_compacting(Changes changes);

    Context* context_;
    Layouts* layouts_;
    Scanner* scanner_;
    Sweeper* sweeper_;
    Turns* turns_;
    bool is_closed_ = false;
    bool has_temporary_blocks_ = false;
};

}  // namespace datacache::disk
