#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/clock.hpp>
#include <datacache/item.hpp>

#include "memcache/internal/errors.hpp"
#include "memcache/internal/waits.hpp"
#include "memcache/src/pool/budget.hpp"

namespace datacache::detail {

/// A change's place in the WriteQueue, whose lock guards it.
struct QueueEntry {
    enum class Stage : std::uint8_t { outside, waiting, due, running, failed, flush };

    ListHook queue_hook;
    std::uint64_t flush_count = 0;  ///< If a flush has begun since, the entry is due, whatever its stage.
    std::size_t item_bytes = 0;
    Stage stage = Stage::outside;
    std::uint8_t list = 0;
};

struct GroupErasure {
    std::string group;
    std::uint64_t erased_records = 0;
    std::optional<Error> error{};
};

/// The persistence queue. It orders the changes that the disk has yet to see; the table knows what they are.
/// Thread-safe, with one batch running at a time.
///
/// Changes wait a moment, to be batched: erasures, then writes by priority and least recent use. A flush or
/// an allocation makes them due, and due changes go first come, first served, so that neither starves.
/// What fails is kept, and tried again with back-off.
class WriteQueue {
public:
    /// What is to become of a change that was in the batch.
    enum class Outcome : std::uint8_t {
        done,
        changed,    ///< It has changed since it was taken.
        failed,     ///< It is to be tried again as it is.
        not_tried,  ///< Something else was done in its place, so a flush must go on waiting for it.
    };

    /// Says that this thread is about to wait for the writer, before it asks for what it will wait for.
    class Await {
    public:
        /// Throws Error (would_deadlock).
        Await(WriteQueue& queue, const Completion& completion)
            : writer_{queue.writer_thread_},
              edge_{queue.waits_, {&writer_, 1}, completion.flag(), "the cache's writer"} {}

    private:
        std::thread::id writer_;
        Waits::Edge edge_;
    };

    /// `writer` is woken to call `ready_in`.
    WriteQueue(Budget& budget, const Clock& clock, Waits& waits, Workers& writer)
        : budget_{budget}, clock_{clock}, waits_{waits}, writer_{writer} {}

    /// Queues a change, or says that it has changed. It is an erasure if it has no priority.
    void push(QueueEntry& change, std::optional<Priority> priority, std::size_t item_bytes) noexcept;

    /// The item was used, and so is written later.
    void postpone(QueueEntry& change) noexcept;

    /// Someone is waiting for this change.
    void hurry(QueueEntry& change) noexcept;

    /// Skips the wait: until the queue is next empty, or for as long as `eager`.
    void hurry_all() noexcept;
    void set_eager(bool eager) noexcept;

    /// A `get` has read from the disk. The device makes a read wait while it syncs a batch, so batches are
    /// short for a while.
    void yield_to_reads() noexcept;

    /// The group is erased ahead of every change that has not been taken yet.
    void erase_group(std::string_view group, Charge& charge);
    [[nodiscard]] static std::size_t bytes_for_group(std::string_view group) noexcept;
    [[nodiscard]] bool is_erasing(std::string_view group) const;
    [[nodiscard]] std::vector<std::string> groups_to_erase() const;

    /// Waits until every change so far has been tried, and returns the first error.
    /// Throws Error (would_deadlock).
    [[nodiscard]] std::optional<Error> flush();
    [[nodiscard]] std::size_t flushes_waiting() const noexcept;

    /// Why an item was given up on since the last call, if one was.
    [[nodiscard]] std::optional<Error> take_loss() noexcept;

    /// The latest error, while any change is waiting to be tried again.
    [[nodiscard]] std::optional<Error> failure() const noexcept;
    [[nodiscard]] std::size_t size() const noexcept { return size_; }

    /// The memory of the items that wait to be written, or are being written.
    [[nodiscard]] std::uint64_t item_bytes() const noexcept { return item_bytes_; }

    /// Waits for something that the writer does. Throws Error (would_deadlock).
    void await(Completion& completion);

    /// Whether this thread may wait for the writer, which might be this thread or be waiting for it.
    [[nodiscard]] bool can_await_writer() const { return !waits_.would_deadlock(writer_thread_); }
    void set_writer_thread(std::thread::id thread) noexcept { writer_thread_ = thread; }

    // The writer calls these, in this order, for each batch.

    [[nodiscard]] Delay ready_in() const noexcept;

    /// Returns the groups to erase first. The batch takes at most `max_changes`.
    [[nodiscard]] std::vector<GroupErasure> begin_batch(std::size_t max_changes);

    /// Null when the batch is full.
    [[nodiscard]] QueueEntry* take() noexcept;
    void finish(const GroupErasure& erasure) noexcept;
    void note_failure(const Error& error, bool is_given_up) noexcept;
    void finish(QueueEntry& change, Outcome outcome) noexcept;
    void end_batch() noexcept;

    /// Once the writer has stopped: forgets the group erasures, and ends every flush with Error (closed).
    void close() noexcept;
    void abandon(QueueEntry& change) noexcept;

private:
    using Entries = List<QueueEntry, &QueueEntry::queue_hook>;
    using Instant = std::chrono::steady_clock::time_point;
    using Stage = QueueEntry::Stage;

    /// It stands among the due changes, and has ended when all those ahead of it have been tried.
    struct Flush : QueueEntry {
        Completion done;
        std::optional<Error> error;
        std::uint64_t first_batch = 0;
        ListHook flush_hook;
    };

    [[nodiscard]] bool is_at(const QueueEntry& change, Stage stage) const noexcept;
    void move(QueueEntry& change, Entries& list, Stage stage) noexcept;
    void note_work() noexcept;
    void wake_writer() noexcept;
    void record_failure(const Error& error) noexcept;
    void remove(QueueEntry& change) noexcept;
    void schedule_retry() noexcept;
    [[nodiscard]] std::uint64_t batch_bytes() const noexcept;
    [[nodiscard]] bool is_urgent() const noexcept;

    Budget& budget_;
    const Clock& clock_;
    Waits& waits_;
    Workers& writer_;
    std::atomic<std::thread::id> writer_thread_;
    std::atomic<std::size_t> size_{0};
    std::atomic<std::uint64_t> item_bytes_{0};
    std::atomic<std::chrono::milliseconds> yield_until_{std::chrono::milliseconds::min()};

    mutable std::mutex mutex_;
    std::map<std::string, Stage, std::less<>> groups_;
    std::array<Entries, 4> waiting_;  ///< Erasures, then each priority.
    Entries due_;
    Entries failed_;
    List<Flush, &Flush::flush_hook> flushes_;
    std::uint64_t flush_count_ = 0;

    struct RunningBatch {
        std::size_t changes_left = 0;
        std::uint64_t bytes = 0;
        std::uint64_t max_bytes = 0;
        Entries flushes{};  ///< Those that end with it.
        Entries owed{};     ///< Changes that go first in the next batch, for a flush.
        bool has_untried = false;
        bool has_failed = false;
    };
    std::optional<RunningBatch> batch_;
    std::uint64_t batch_number_ = 0;

    std::optional<Instant> write_at_;
    std::optional<Instant> retry_at_;
    std::chrono::milliseconds backoff_{0};
    std::optional<Error> failure_;
    std::optional<Error> loss_;
    bool eager_ = false;
    const Error closed_error_ = closed_error();  // Made beforehand, so that closing cannot fail.
    bool closed_ = false;
};

}  // namespace datacache::detail
