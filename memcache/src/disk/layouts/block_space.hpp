#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <vector>

namespace datacache::disk {

struct Extent {
    std::uint64_t start = 0;
    std::uint64_t end = 0;

    [[nodiscard]] std::uint64_t bytes() const noexcept { return end - start; }
};

struct Block {
    Extent extent{};
    std::int64_t last_used = 0;
};

/// The blocks that are in the blocked file.
class BlockList {
public:
    virtual ~BlockList() = default;

    /// Visits those that end after `offset`, in order, until `visit` returns false.
    virtual void for_each_block(std::uint64_t offset, const std::function<bool(const Block&)>& visit) = 0;

    /// Durably frees every block that overlaps the extent.
    virtual void evict(const Extent& extent) = 0;
};

/// Finds room in the blocked file, in a fixed amount of memory.
///
/// Free space is whatever no block takes, so free neighbours are one gap, and nothing can leak. For each of a
/// fixed number of regions it keeps two bounds, and asks the BlockList only where they promise something.
class BlockSpace {
public:
    static constexpr std::size_t memory_bytes = 6 << 10;

    /// The `last_used` of a block that must not be evicted.
    static constexpr std::int64_t in_use = std::numeric_limits<std::int64_t>::max();

    BlockSpace(std::uint64_t size, BlockList& blocks);

    /// If no gap fits, evicts the neighbouring blocks whose last use is longest ago, for up to `soon_bytes`
    /// at once. Nothing if the file is too small, or too much of it is reserved.
    [[nodiscard]] std::optional<Extent> reserve(std::uint64_t bytes, std::uint64_t alignment,
                                                std::uint64_t soon_bytes);

    /// Looks only at the gaps that are known, and at the start of each region, and evicts nothing.
    [[nodiscard]] std::optional<Extent> reserve_quickly(std::uint64_t bytes, std::uint64_t alignment);

    /// Until every region has been read once, `reserve` may have to read them all.
    [[nodiscard]] bool is_surveyed() const noexcept { return surveyed_ == regions_.size(); }
    void survey_next_region();

    /// Changes a reservation's length where it is. False if it cannot grow, since what follows is taken.
    bool resize(Extent& reservation, std::uint64_t bytes);

    /// Ends a reservation: it has become a block, or else is `freed`.
    void unreserve(const Extent& reservation) noexcept;
    void freed(const Extent& extent) noexcept;

    /// As BlockList::for_each_block, with the reservations, and last an empty block at the end of the file.
    void for_each_taken(std::uint64_t offset, const std::function<bool(const Block&)>& visit);

    [[nodiscard]] std::uint64_t size() const noexcept { return size_; }

private:
    struct Region {
        std::uint64_t longest_gap = std::numeric_limits<std::uint64_t>::max();  ///< None from here is longer.
        std::int64_t oldest = std::numeric_limits<std::int64_t>::min();         ///< No block here is older.
        bool ends_free = true;  ///< Its last gap may grow when a later region's block goes.
    };

    /// A gap that evicting some neighbours would open.
    struct Opening {
        Extent gap{};
        std::int64_t last_used = in_use;
        std::uint64_t evicted_bytes = 0;

        [[nodiscard]] bool is_better_than(const Opening& other) const noexcept;
    };

    struct Need {
        std::uint64_t bytes;
        std::uint64_t alignment;

        [[nodiscard]] bool fits(const Extent& gap) const noexcept;
    };

    [[nodiscard]] Extent bounds_of(std::size_t region) const noexcept;
    [[nodiscard]] std::optional<Extent> take(const Need& need);
    [[nodiscard]] std::optional<Extent> take_lately_freed(const Need& need);
    [[nodiscard]] std::optional<Extent> take_at(std::uint64_t start, const Need& need);
    void find_gaps(std::size_t region, const Need& need);
    void evict_for(const Need& need);
    [[nodiscard]] Opening best_opening(std::size_t region, const Need& need, std::size_t& blocks_seen);

    std::uint64_t size_;
    std::uint64_t region_bytes_;
    BlockList* blocks_;
    std::vector<Region> regions_;
    std::size_t surveyed_ = 0;
    std::size_t starts_tried_ = 0;           // By `reserve_quickly`.
    std::vector<Extent> gaps_;               // A few that are known to be free.
    std::array<Extent, 32> lately_freed_{};  // Hints, the newest first. Each may have been taken since.
    std::map<std::uint64_t, std::uint64_t> reserved_;  // Ends, and their starts.
};

}  // namespace datacache::disk
