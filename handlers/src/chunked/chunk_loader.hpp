#pragma once

#include <span>
#include <vector>

#include "handlers/src/chunked/chunk_store.hpp"

namespace datacache::chunked {

/// Gets missing chunks from an array's source, a block at a time, and once however many threads ask.
class ChunkLoader {
public:
    ChunkLoader(const ChunkStore& store, ChunkedArray::Source source);

    /// Throws Error (invalid_argument) if the source does not suit an array with this grid.
    static void require_valid(const ChunkedArray::Source& source, const Grid& grid);

    /// Visits each of the chunks, which are in ascending order. Throws if one was edited and is lost.
    void load(std::span<const ChunkNumber> wanted, const ChunkVisitor& visit) const;

    [[nodiscard]] std::uint32_t blocks() const noexcept { return blocks_; }

    /// Loads what the block lacks.
    void load_block(std::uint32_t block) const;

    /// If not, loading a chunk that nobody has asked for would only push out one that somebody has.
    [[nodiscard]] bool can_keep_whole_array() const;

private:
    [[nodiscard]] std::uint32_t block_of(ChunkNumber chunk) const noexcept;
    [[nodiscard]] std::vector<ChunkNumber> chunks_of(std::uint32_t block) const;

    void load_in_block(std::uint32_t block, std::span<const ChunkNumber> wanted, bool with_the_rest,
                       const ChunkVisitor& visit) const;

    /// Buffers for the first of the chunks: at least one, and as many more as there is room for.
    [[nodiscard]] std::vector<AnyOwned> allocate_batch(std::span<const ChunkNumber> chunks) const;

    /// Returns the chunk's present value, which is a writer's if one came first, and empty if that is lost.
    [[nodiscard]] AnyRef publish(ChunkNumber chunk, AnyOwned elements) const;

    const ChunkStore& store_;
    ChunkedArray::Source source_;
    Shape chunks_in_block_;  // Along each axis.
    std::uint32_t blocks_ = 1;
};

}  // namespace datacache::chunked
