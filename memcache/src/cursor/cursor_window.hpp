#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <vector>

#include <datacache/cursor.hpp>

#include "memcache/src/cursor/cursor_scheduler.hpp"
#include "memcache/src/cursor/motion.hpp"

namespace datacache::detail {

/// One Cursor: the frames that it pins, and its requests for those that it lacks.
class CursorWindow : public std::enable_shared_from_this<CursorWindow> {
public:
    CursorWindow(DataCache& cache, std::shared_ptr<CursorScheduler> scheduler, Sequence sequence,
                 CursorOptions options);

    // What a Cursor does. These only take a lock that is never held across a call, and wake the scheduler.

    [[nodiscard]] std::size_t size() const noexcept { return sequence_.frames.size(); }
    void seek(std::size_t index);
    [[nodiscard]] std::size_t position();
    [[nodiscard]] AnyRef try_get(std::size_t index);
    [[nodiscard]] std::optional<Error> failure(std::size_t index);
    [[nodiscard]] CursorProgress progress();

    /// Has the scheduler `release` it, and waits for that and for the last load.
    void close() noexcept;

    /// Unpins all but the wanted frame, and returns about how many bytes that is. Any thread may call it.
    std::uint64_t shrink();

    // What the scheduler's thread does

    [[nodiscard]] bool is_closed() const noexcept { return is_closed_; }

    /// The bytes of the window that it would like.
    [[nodiscard]] std::uint64_t wanted_bytes();

    /// The bytes of the window that it has, since the last `update`.
    [[nodiscard]] std::uint64_t planned_bytes() const noexcept;

    /// Moves the window to where the user is. Returns whether all of it has arrived.
    bool update(WindowShare share);

    /// Does one step of filling the disk, and returns whether there is another to do at once.
    /// The frames that it is loading take no more than `spare_bytes`.
    bool fill_disk(std::uint64_t spare_bytes);
    void report_progress();
    void release() noexcept;

private:
    /// A request for one frame.
    struct Attempt {
        /// Set by the loader, and read once the request is ready.
        struct Outcome {
            bool has_run = false;
            AnyRef fetched;
            std::atomic<bool> is_dropped{false};  ///< Set by the scheduler, for a loader that is waiting.
        };

        AnyPending pending;
        std::shared_ptr<Outcome> outcome;
        Urgency urgency = Urgency::low;
        bool is_for_disk = false;
    };

    struct FailedFrame {
        Error error;
        std::chrono::milliseconds time;
    };

    void require_index(std::size_t index) const;
    [[nodiscard]] std::uint64_t bytes_of(std::size_t index) const noexcept;

    /// The frames of the window, in the order in which to load them.
    [[nodiscard]] std::vector<std::size_t> plan(WindowShare share);
    void drop_all_but(const std::vector<std::size_t>& window);
    [[nodiscard]] bool is_settled(std::size_t index);
    [[nodiscard]] Attempt request(std::size_t index, Urgency urgency);
    [[nodiscard]] AnyLoaded load(std::size_t index, Attempt::Outcome& outcome);

    /// Takes the result of a request that is ready. Returns false if it has to be made again.
    bool collect(std::size_t index, Attempt& attempt, bool keeps);
    void note_stored(std::size_t index);
    void note_hit(std::size_t index) noexcept;
    void collect_for_disk(const std::vector<std::size_t>& window);

    DataCache& cache_;
    const std::shared_ptr<CursorScheduler> scheduler_;
    const Sequence sequence_;
    const CursorOptions options_;
    std::atomic<bool> is_closed_{false};
    std::atomic<std::uint64_t> largest_bytes_{0};

    /// For each frame, whether its request has counted as its read, so that the next hit is not another.
    std::vector<std::atomic<bool>> is_read_ahead_;

    /// The scheduler and each loader hold a copy, and the last to be dropped completes `unused_`.
    std::shared_ptr<void> use_;
    const std::shared_ptr<Completion> unused_ = std::make_shared<Completion>();

    std::mutex mutex_;
    Motion motion_;
    bool owes_on_ready_ = false;
    std::map<std::size_t, AnyRef> held_;
    std::set<std::size_t> outdated_;  ///< Held frames that the cache no longer has.
    std::map<std::size_t, FailedFrame> failures_;
    std::vector<bool> is_stored_;
    std::size_t stored_count_ = 0;
    std::size_t fill_start_ = 0;

    // Only the scheduler's thread uses these.
    std::map<std::size_t, Attempt> attempts_;
    std::vector<std::size_t> last_window_;
    std::size_t fill_left_;
    CursorProgress reported_;
};

}  // namespace datacache::detail
