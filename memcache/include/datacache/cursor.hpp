#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include <datacache/datacache.hpp>

namespace datacache {

namespace detail {
class CursorWindow;
}

/// Items in the order in which a user goes through them, with a way to load each: slices, tiles or video.
struct Sequence {
    struct Frame {
        CacheId id{};

        /// About what the item takes in memory. 0: as much as the largest that the cursor has seen.
        std::uint64_t size_bytes = 0;

        /// What loading it takes besides, such as a decoder's buffers. It is charged to the budget meanwhile.
        std::uint64_t working_bytes = 0;
    };

    std::vector<Frame> frames{};

    /// Makes a frame that the cache lacks, as a loader of `get_or_load` does. Several calls may run at once.
    std::function<AnyLoaded(DataCache& cache, std::size_t index)> load{};

    /// In place of `load`, for a source that adds the item to the cache itself, such as a ReadThrough.
    /// It must not call `get_or_load` for the frame's id. With neither, frames come only from the cache.
    std::function<AnyRef(DataCache& cache, std::size_t index)> fetch{};
};

/// How much of a sequence is known to be in the cache.
struct CursorProgress {
    std::size_t stored = 0;
    std::size_t failed = 0;
    std::size_t total = 0;

    friend bool operator==(const CursorProgress&, const CursorProgress&) = default;
};

/// The callbacks run on a thread that serves all the cache's cursors, so they should only post an event.
/// They may call the cursor or destroy it, and what they throw is ignored.
struct CursorOptions {
    /// Says that a frame of the window has arrived or failed. After a `seek` it is called for the wanted
    /// frame even if that was there already, unless another `seek` comes first.
    std::function<void(std::size_t index)> on_ready{};

    /// The first frame follows the last, as in a cine loop.
    bool loops = false;

    /// With nothing urgent to do, loads the rest of the sequence onto the disk, if there is one.
    bool fills_disk = false;
    std::function<void(const CursorProgress& progress)> on_progress{};

    /// The window is smaller where the cursor's share of the budget is.
    std::size_t max_frames_ahead = 32;
    std::size_t max_frames_behind = 8;
};

/// Follows a user through a Sequence, and keeps a window of frames around the wanted one pinned in memory.
/// docs/viewer.md is the manual.
///
/// It learns the direction and the step from the calls to `seek`, and loads the wanted frame first, then the
/// nearest ahead. The cursors of a cache share half of its budget, and less under pressure.
///
/// Thread-safe. Only the destructor waits. Once the cache is closed, `seek` and `try_get` throw Error
/// (closed). An index that is out of range is Error (invalid_argument).
class DATACACHE_API Cursor {
public:
    /// Loads nothing until the first `seek`.
    Cursor(DataCache& cache, Sequence sequence, CursorOptions options = {});

    /// Drops queued work, and waits for the loads and callbacks that are running, unless one of them is
    /// waiting for this thread. In the cursor's own loader, or in a Pending's loader or callback, it cannot
    /// wait.
    ~Cursor();

    /// A cursor that has been moved from can only be destroyed or assigned to.
    Cursor(Cursor&& other) noexcept;
    Cursor& operator=(Cursor&& other) noexcept;

    [[nodiscard]] std::size_t size() const noexcept;

    /// Says which frame the user wants now. One that failed over a second ago is tried again.
    void seek(std::size_t index);

    /// The latest `seek`, or 0.
    [[nodiscard]] std::size_t position() const;

    /// The frame if it is in memory, and otherwise an empty Ref.
    [[nodiscard]] AnyRef try_get(std::size_t index) const;

    /// Why the frame could not be had, if it could not. One that its source lacks is Error (damaged).
    [[nodiscard]] std::optional<Error> failure(std::size_t index) const;

    [[nodiscard]] CursorProgress progress() const;

private:
    std::shared_ptr<detail::CursorWindow> window_;
};

}  // namespace datacache
