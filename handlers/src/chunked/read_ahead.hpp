#pragma once

#include <array>
#include <cstdint>
#include <mutex>
#include <optional>

#include "handlers/src/chunked/chunk_store.hpp"

namespace datacache::chunked {

/// Notices boxes that move along an axis, and reads ahead the chunks that they will enter next.
/// It follows a few at once, since a viewer shows three planes of one array. Thread-safe.
class ReadAhead {
public:
    explicit ReadAhead(const ChunkStore& store) noexcept : store_{store} {}

    /// Called before the box is read. It cancels what a jump or a turn has made useless.
    void begin(const Box& box, std::size_t chunks);

    /// Called after the box is read, so that its own chunks are the last that reading ahead would evict.
    void end(const Box& box);

private:
    /// Successive boxes with the same counts and steps.
    struct Track {
        Box box;
        std::size_t chunks = 0;
        std::uint64_t last_read = 0;  ///< The value of `reads_`; 0 if the track is unused.
        std::size_t axis = 0;
        std::int64_t move = 0;  ///< From the box before, along `axis`; 0 if it moved along several.

        std::optional<Box> next;  ///< The first box ahead that needs other chunks.
        bool is_requested = false;
        Prefetch prefetch;
    };

    [[nodiscard]] Track* find_track(const Box& box) noexcept;
    [[nodiscard]] std::optional<Box> follow(Track& track, const Box& box) const;
    [[nodiscard]] std::optional<Box> next_box(const Box& box, std::size_t axis, std::int64_t move) const;
    [[nodiscard]] bool have_same_chunks(const Box& a, const Box& b) const noexcept;

    const ChunkStore& store_;
    std::mutex mutex_;  // Guards the tracks, and is never held during a call to the cache.
    std::array<Track, 4> tracks_;
    std::uint64_t reads_ = 0;
};

}  // namespace datacache::chunked
