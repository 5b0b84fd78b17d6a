#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "memcache/src/disk/layouts/block_space.hpp"
#include "memcache/src/disk/layouts/blocked_file.hpp"
#include "memcache/src/disk/layouts/layout.hpp"
#include "memcache/src/disk/layouts/use_table.hpp"
#include "memcache/src/disk/log/log_slot.hpp"

namespace datacache::disk {

/// Room in the blocked file, which is free again when this is dropped unless a record has been given it.
/// It needs Context::change_mutex, to be dropped too.
class BlockReservation {
public:
    BlockReservation(std::shared_ptr<BlockSpace> space, std::shared_ptr<File> file, Extent extent) noexcept
        : space_{std::move(space)}, file_{std::move(file)}, extent_{extent} {}
    BlockReservation(BlockReservation&&) noexcept = default;
    BlockReservation& operator=(BlockReservation&&) = delete;
    ~BlockReservation();

    [[nodiscard]] const std::shared_ptr<File>& file() const noexcept { return file_; }
    [[nodiscard]] const Extent& extent() const noexcept { return extent_; }

private:
    friend class BlockedLayout;

    std::shared_ptr<BlockSpace> space_;
    std::shared_ptr<File> file_;
    Extent extent_;
    bool used_ = false;
};

/// The bodies of all groups in one file of a fixed size, and their headers in one log, which is the index.
class BlockedLayout final : public RecordLayout, private BlockList {
public:
    /// Erases ids from every layout, and returns how many had a record.
    using Eraser = std::function<std::uint64_t(std::span<const CacheId>)>;

    BlockedLayout(Context& context, const Options& options, Eraser erase_everywhere);

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch) override;

    /// Whether making room for a record may evict the block that it replaces, which a failure then loses.
    enum class OldBlock : std::uint8_t { keep, may_evict };

    /// A record for which there is no room is left unwritten, with `automatic` as its layout.
    void write(Changes changes, OldBlock old_block);
    void write(Changes changes) override { write(changes, OldBlock::keep); }
    void erase(Changes changes) override;
    bool set_priority(const CacheId& id, const Folder& folder, Priority priority) override;
    bool for_each(const Folder& folder, const RecordVisitor& visit) override;
    [[nodiscard]] Usage measure(const Folder& folder) override;
    [[nodiscard]] std::uint64_t overhead_bytes(const Folder& folder, std::uint64_t bytes) override;

    /// Compacts the index if it is mostly dead, deletes files that are empty and not wanted, surveys the
    /// free space, and counts the groups.
    bool tidy() override;

    void set_capacity(const MemoryPlan& plan) override { uses_.set_capacity(plan.use_table_bytes); }
    void forget() override;
    [[nodiscard]] bool is_settled() override { return index_.is_idle(); }

    /// Repairs an index that misses records, or throws. Returns whether it had to.
    bool complete_index();

    [[nodiscard]] bool can_hold(Persistence persistence, std::uint64_t payload_bytes) const noexcept;

    // For streams. The caller writes and syncs the body.

    [[nodiscard]] std::optional<BlockReservation> reserve(const CacheId& id, std::uint64_t bytes,
                                                          OldBlock old_block);
    bool resize(BlockReservation& reservation, std::uint64_t bytes);
    void publish(const RecordHeader& header, BlockReservation& reservation);

    // For any thread

    /// The records of all groups, with those that dead sessions left.
    void for_each(const RecordVisitor& visit);
    [[nodiscard]] std::shared_ptr<RecordLog> index() { return index_.get(); }
    [[nodiscard]] BlockedFile::Handles data() { return file_.handles(); }

    // Upkeep

    [[nodiscard]] UseTable& uses() noexcept { return uses_; }
    [[nodiscard]] std::int64_t last_used(const RecordHeader& header);
    void save_uses();

    /// Brings the totals up to date, and returns the index's tally.
    Tally measure();

    /// Counts the groups, if any block has changed since that was last done.
    void count_groups();

    /// When `tidy` is next to count them.
    [[nodiscard]] Due count_due() const noexcept { return changed_ ? count_due_ : never; }
    [[nodiscard]] const Usage& usage() const noexcept { return usage_; }
    [[nodiscard]] std::uint64_t data_bytes() const noexcept { return data_bytes_; }

    /// Whether this session writes blocks, or is set up to. For any thread.
    [[nodiscard]] bool is_wanted() const noexcept { return wanted_; }
    [[nodiscard]] std::uint64_t wanted_bytes() const noexcept { return file_.wanted_bytes(); }

    /// What one of the three files takes on disk now. For any thread.
    [[nodiscard]] std::uint64_t disk_bytes(const char* path) const;

    /// Gives the data file the size that the options ask for.
    void fit();
    void compact();

    /// The parts of this stretch of the data file that no block or reservation takes.
    [[nodiscard]] std::vector<Extent> gaps_in(const Extent& stretch);

    /// Evicts every record, and deletes the files.
    void remove();

private:
    struct Placed {
        Change* change;
        RecordHeader header;
        BlockReservation reservation;
    };

    class KeptBlocks;

    void for_each_block(std::uint64_t offset, const std::function<bool(const Block&)>& visit) override;
    void evict(const Extent& extent) override;
    void evict_keys(std::uint64_t first, std::uint64_t last, std::uint64_t starts_before);

    void prepare();
    void load_uses();

    /// With no `soon_bytes`, it only looks quickly, and evicts nothing.
    [[nodiscard]] std::optional<BlockReservation> reserve(std::uint64_t bytes,
                                                          std::optional<std::uint64_t> soon_bytes);

    [[nodiscard]] bool is_slow_to_search() const noexcept;
    void write_buffered(Placed& block);
    void commit(std::vector<Placed>& placed);
    void append(std::span<const RecordHeader* const> headers);
    void free_block(const RecordHeader& header) noexcept;
    void note_change();
    void drop_space() noexcept;

    Context* context_;
    Eraser erase_everywhere_;
    LogSlot index_;
    BlockedFile file_;
    UseTable uses_;
    std::shared_ptr<BlockSpace> space_;  // Once the file is prepared.
    std::uint64_t blocks_at_start_ = 0;
    const KeptBlocks* kept_ = nullptr;
    std::atomic<bool> wanted_;
    bool uses_loaded_ = false;
    bool changed_;
    Due count_due_{0};
    bool is_untidy_ = false;
    std::uint64_t group_count_ = 0;
    Usage usage_;
    std::uint64_t data_bytes_ = 0;
};

}  // namespace datacache::disk
