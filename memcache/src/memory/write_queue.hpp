#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include <datacache/clock.hpp>

#include "memcache/src/memory/batch.hpp"
#include "memcache/src/memory/budget.hpp"
#include "memcache/src/memory/item.hpp"
#include "memcache/src/memory/signal.hpp"

namespace datacache::detail {

/// What the disk has yet to learn about one id. A newer change takes the older one's place.
struct Change {
    enum class Stage : std::uint8_t { waiting, due, running, failed };

    const CacheId* id = nullptr;
    Item* item = nullptr;
    Commit* commit = nullptr;
    std::size_t bytes = 0;
    std::uint64_t due_serial = 0;
    ListHook hook;
    ChangeKind kind = ChangeKind::erase;
    Stage stage = Stage::waiting;
    bool changed_while_running = false;
    bool only_amends = false;  ///< The disk has these contents already, with other metadata or priority.
};

/// A thread that waits until every change before it has been tried.
struct Flush {
    std::atomic<bool> done{false};
    std::optional<Error> error{};

    std::uint64_t last_due_serial = 0;
    std::uint64_t first_batch = 0;
    bool awaits_groups = false;
    ListHook hook{};
};

/// The persistence queue. Used under the cache's lock, with one batch running at a time.
///
/// Changes wait a moment, to be batched: erasures, then writes by priority and least recent use. A flush or
/// an allocation makes them due, and due changes go first come, first served, so that neither starves.
/// What fails is kept, and tried again with back-off.
class WriteQueue {
public:
    /// `work` wakes whoever calls `ready_in`.
    WriteQueue(Budget& budget, const Clock& clock, Signal& work) noexcept
        : budget_{budget}, clock_{clock}, work_{work} {}

    /// What a change is charged. The caller makes that much room first.
    [[nodiscard]] static std::size_t bytes_for(const CacheId& id, std::size_t metadata_bytes) noexcept;
    [[nodiscard]] static std::size_t bytes_for_group(std::string_view group) noexcept;

    void write(Item& item);
    void erase(const CacheId& id);
    void commit(Commit& commit);
    void erase_group(std::string_view group);

    /// The item was used, and so is written later.
    void postpone(Item& item) noexcept;

    /// Someone needs the item's memory.
    void hurry(Item& item) noexcept;

    /// Skips the wait: until the queue is next empty, or for as long as `eager`.
    void hurry_all() noexcept;
    void set_eager(bool eager) noexcept;

    /// A `get` has read from the disk. The device makes a read wait while it syncs a batch, so batches are
    /// short for a while.
    void yield_to_reads() noexcept;

    void begin_flush(Flush& flush) noexcept;

    /// Why an item was given up on since the last call, if one was.
    [[nodiscard]] std::optional<Error> take_loss() noexcept;

    /// Whether the disk's record of this id, if it has one, is out of date.
    [[nodiscard]] bool outdates(const CacheId& id) const;
    [[nodiscard]] bool is_committing(const CacheId& id) const;
    [[nodiscard]] bool is_erasing_group(std::string_view group) const { return groups_.contains(group); }
    void for_each_erasure(const std::function<void(const CacheId&)>& visit) const;
    void for_each_group_erasure(const std::function<void(std::string_view)>& visit) const;

    /// Memory that will come free with no eviction, if the writer is left to work.
    [[nodiscard]] std::uint64_t reclaimable_bytes() const noexcept;

    /// The latest error, while any change is waiting to be tried again.
    [[nodiscard]] const std::optional<Error>& failure() const noexcept { return failure_; }
    [[nodiscard]] std::size_t size() const noexcept { return changes_.size() + groups_.size(); }

    // The writer's side

    [[nodiscard]] Delay ready_in() const noexcept;

    /// Fills in all but each write's RecordInfo.
    [[nodiscard]] Batch take_batch();
    void finish_batch(const Batch& batch);

    /// Forgets what could not be written, once the writer has stopped.
    void abandon() noexcept;

private:
    using Changes = List<Change, &Change::hook>;
    using Instant = std::chrono::steady_clock::time_point;

    struct GroupErasure {
        bool running = false;
        bool failed = false;
    };

    Change& replace(const CacheId& id, ChangeKind kind, std::size_t metadata_bytes);
    void enqueue(Change& change) noexcept;
    void make_due(Change& change) noexcept;
    void make_due(Changes& changes) noexcept;
    void note_work() noexcept;
    void forget(Change& change) noexcept;

    [[nodiscard]] std::uint64_t batch_bytes() const noexcept;
    [[nodiscard]] bool is_urgent() const noexcept;
    [[nodiscard]] Change* next_change() noexcept;
    void finish_entry(const Batch::Entry& entry) noexcept;
    void finish_group(const Batch::GroupErasure& erasure) noexcept;
    void note_failure(const Error& error) noexcept;
    void schedule_retry(bool batch_failed) noexcept;
    void finish_flushes() noexcept;

    Budget& budget_;
    const Clock& clock_;
    Signal& work_;

    std::unordered_map<CacheId, Change> changes_;
    std::map<std::string, GroupErasure, std::less<>> groups_;
    std::array<Changes, 4> waiting_;  ///< Erasures, then each priority.
    Changes due_;
    Changes failed_;
    List<Flush, &Flush::hook> flushes_;
    List<Commit, &Commit::hook> commits_;

    std::uint64_t due_serial_ = 0;
    std::uint64_t batch_number_ = 0;
    std::uint64_t outdated_running_bytes_ = 0;
    std::optional<Instant> write_at_;
    std::optional<Instant> retry_at_;
    std::chrono::milliseconds backoff_{0};
    std::chrono::milliseconds yield_until_ = std::chrono::milliseconds::min();
    std::optional<Error> failure_;
    std::optional<Error> loss_;
    bool eager_ = false;
};

}  // namespace datacache::detail
