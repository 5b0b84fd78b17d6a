#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "handlers/src/chunked/array_locks.hpp"
#include "handlers/src/chunked/description.hpp"
#include "handlers/src/chunked/grid.hpp"

namespace datacache::chunked {

/// About what the cache charges for an item beside its contents.
inline constexpr std::uint64_t item_overhead_bytes = 512;

/// Is given a chunk's elements, or a single one if they are all the same.
using ChunkVisitor = std::function<void(ChunkNumber chunk, const AnyRef& elements)>;

/// One array's chunks, as items of the cache.
///
/// An array with no source has an item for every chunk from the start, so a miss always means a loss. In one
/// with a source, a chunk that was written to has an eternal edit mark, which keeps the source's stale
/// elements from taking its place.
class ChunkStore {
public:
    ChunkStore(DataCache& cache, const CacheId& id, Description description,
               std::shared_ptr<ArrayLocks> locks);

    /// Throws Error (invalid_argument) if the id leaves no room for the names of the chunks.
    static void require_valid_name(const CacheId& id);

    [[nodiscard]] DataCache& cache() const noexcept { return cache_; }
    [[nodiscard]] const CacheId& id() const noexcept { return id_; }
    [[nodiscard]] const Description& description() const noexcept { return description_; }
    [[nodiscard]] const Grid& grid() const noexcept { return grid_; }
    [[nodiscard]] ArrayLocks& locks() const noexcept { return *locks_; }

    // Reading

    /// Empty if the chunk is missing.
    [[nodiscard]] AnyRef find(ChunkNumber chunk) const;
    [[nodiscard]] bool contains(ChunkNumber chunk) const;

    /// Visits the chunks that the cache has, one pinned at a time, and returns the others, in order.
    [[nodiscard]] std::vector<ChunkNumber> visit_stored(std::span<const ChunkNumber> chunks,
                                                        const ChunkVisitor& visit) const;

    Prefetch prefetch(std::span<const ChunkNumber> chunks) const;

    /// How many chunks fit in the part of the budget that an array's reads may fill.
    [[nodiscard]] std::size_t chunks_that_fit() const;

    // Writing. Whoever adds a chunk holds its lock.

    [[nodiscard]] AnyOwned allocate(std::size_t bytes) const;
    [[nodiscard]] AnyOwned try_allocate(std::size_t bytes) const;

    /// A chunk whose elements are all the same is stored as one element.
    AnyRef add(ChunkNumber chunk, AnyOwned elements) const;

    /// The same for what a source gave, which a read-only cache may keep too.
    AnyRef add_loaded(ChunkNumber chunk, AnyOwned elements) const;

    void mark_edited(ChunkNumber chunk) const;
    [[nodiscard]] bool is_edited(ChunkNumber chunk) const;

    /// Removes every chunk and edit mark.
    void remove_all() const;

    /// The same for an array whose description is lost, by listing its group. Returns whether it found any.
    static bool remove_orphans(DataCache& cache, const CacheId& id);

    // Failing

    /// Throws Error (version_conflict) if this process has replaced or removed the array.
    void require_current() const;

    /// Says why a chunk that cannot be loaded is missing.
    [[noreturn]] void throw_missing(ChunkNumber chunk) const;

private:
    [[nodiscard]] CacheId chunk_id(ChunkNumber chunk) const;
    [[nodiscard]] CacheId edit_mark_id(ChunkNumber chunk) const;
    [[nodiscard]] bool is_ours(ChunkNumber chunk, std::string_view metadata, std::uint64_t bytes) const;
    [[nodiscard]] AnyRef if_ours(ChunkNumber chunk, AnyRef item) const;
    [[nodiscard]] AnyOwned condense(AnyOwned elements) const;
    [[noreturn]] void throw_replaced() const;

    DataCache& cache_;
    CacheId id_;
    Description description_;
    Grid grid_;
    std::shared_ptr<ArrayLocks> locks_;
    std::uint32_t replacements_;
    ElementType stored_element_;
    std::string chunk_prefix_;
    ItemOptions item_options_;  // Its metadata is the generation.
};

}  // namespace datacache::chunked
