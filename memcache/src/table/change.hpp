#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include <datacache/error.hpp>
#include <datacache/memory_listener.hpp>

#include "memcache/internal/waits.hpp"
#include "memcache/src/disk/store.hpp"
#include "memcache/src/table/item.hpp"
#include "memcache/src/write/write_queue.hpp"

namespace datacache::detail {

enum class Action : std::uint8_t { none, write, erase, commit };

/// A finished stream, which takes its turn among the other changes while its thread waits.
struct Commit {
    explicit Commit(disk::PendingRecord& finished) noexcept : record{finished} {}

    disk::PendingRecord& record;
    bool is_running = false;  ///< The writer has taken it. The table's lock guards this.
    Completion done;
    std::optional<Error> error;
};

/// What the other caches that share the directory wait for, until a change has been tried.
struct Claims {
    Registration load;
    Registration turn;
};

/// What the disk has yet to learn about one id. The table's lock guards it.
struct Change : Slot, QueueEntry {
    explicit Change(const CacheId& changed) noexcept : Slot{Kind::change, changed} {}

    /// What is to be done next: the resident item written, or the record erased. A batch takes it from here.
    Action action = Action::none;
    Item* item = nullptr;  ///< The resident item, while the action is a write.

    /// The disk has these contents already, with other metadata or priority.
    bool only_amends = false;

    /// It is a load's, an edit's or an amendment's, so another cache's change to the id cancels it. It then
    /// stays in the queue with nothing to do, and the disk has the id's value. A change that has only a
    /// commit is conditional too, since the commit may fail. Cancelling leaves the commit.
    bool is_conditional = false;
    bool is_cancelled = false;
    std::unique_ptr<Claims> claims;

    /// It goes first, and replaces the action and the resident item only if it succeeds.
    std::shared_ptr<Commit> commit;
    std::size_t charged_bytes = 0;
};

/// Changes on their way to the disk. It is filled and finished by the table, and run under no lock.
struct Batch {
    struct Entry {
        Change* change = nullptr;
        Action action = Action::erase;
        Item* item = nullptr;  ///< Its payload stays in place until the batch is finished.
        std::shared_ptr<Commit> commit{};
        disk::RecordInfo info{};  ///< Only the id, unless it is a write.
        std::unique_ptr<Claims> claims{};

        std::optional<Error> error{};
        bool only_amends = false;        ///< As in the Change.
        bool permanent_failure = false;  ///< Trying again would fail again.
    };

    std::vector<GroupErasure> groups;  ///< These go first.
    std::vector<Entry> entries;
};

/// Fills in all that a record of the item would say, but for its id.
void describe(const Item& item, const Clock& clock, disk::RecordInfo& info);

inline constexpr std::size_t least_change_bytes = sizeof(Change) + heap_overhead_bytes +
                                                  sizeof(Batch::Entry) + sizeof(disk::WriteRequest) +
                                                  disk::bytes_per_request;

/// What a change is charged. Its part of a batch is included, so that a write never waits for memory.
[[nodiscard]] inline std::size_t change_bytes(const CacheId& id, std::size_t metadata_bytes) noexcept {
    return least_change_bytes + id_heap_bytes(id) + metadata_bytes;
}

}  // namespace datacache::detail
