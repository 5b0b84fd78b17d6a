#pragma once

#include <optional>

#include "handlers/src/chunked/chunk_loader.hpp"
#include "handlers/src/chunked/chunk_store.hpp"
#include "handlers/src/chunked/read_ahead.hpp"
#include "handlers/src/chunked/selection.hpp"

namespace datacache::chunked {

/// Reads and writes boxes: what a ChunkedArray and its copies point to. Thread-safe.
class OpenArray {
public:
    OpenArray(ChunkStore store, std::optional<ChunkedArray::Source> source);

    OpenArray(const OpenArray&) = delete;
    OpenArray& operator=(const OpenArray&) = delete;

    [[nodiscard]] const ChunkStore& store() const noexcept { return store_; }

    /// Null if the array was opened with no source.
    [[nodiscard]] const ChunkLoader* loader() const noexcept { return loader_ ? &*loader_ : nullptr; }

    void read(const Box& box, std::span<std::byte> out);

    /// `values` is the box's elements, or one that stands for all of them.
    void write(const Box& box, std::span<const std::byte> values);

private:
    void load_or_throw(std::span<const ChunkNumber> missing, const ChunkVisitor& visit) const;
    void write_whole(const Selection& selection, ChunkNumber chunk, std::span<const std::byte> values) const;
    void write_part(const Selection& selection, ChunkNumber chunk, std::span<const std::byte> values,
                    const AnyRef& seen) const;

    ChunkStore store_;
    std::optional<ChunkLoader> loader_;
    ReadAhead read_ahead_{store_};
};

}  // namespace datacache::chunked
