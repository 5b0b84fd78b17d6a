#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "memcache/src/disk/format/lookup.hpp"
#include "memcache/src/disk/state/context.hpp"

namespace datacache::disk {

/// What is to happen to one id: a write, or else an erasure.
struct Change {
    const CacheId* id = nullptr;
    const Folder* folder = nullptr;
    const WriteRequest* write = nullptr;
    Layout layout = Layout::automatic;  ///< Where the new record goes; `automatic` for nowhere.
    bool erased = false;                ///< Some layout had a record, and has it no more.
    std::optional<Error> error{};

    [[nodiscard]] bool found_disk_full() const noexcept {
        return error && error->code() == ErrorCode::disk_full;
    }

    [[nodiscard]] ConstBytes payload() const noexcept {
        return {write->buffer.data, at_most(write->info.payload_bytes, write->buffer.capacity)};
    }
};

/// The changes to one folder are next to each other, and share its Folder.
using Changes = std::span<Change* const>;

template <class Visit>
void for_each_folder(Changes changes, const Visit& visit) {
    while (!changes.empty()) {
        const Folder* const folder = changes.front()->folder;
        const auto end =
            std::ranges::find_if(changes, [&](const Change* next) { return next->folder != folder; });
        visit(*folder, Changes{changes.begin(), end});
        changes = {end, changes.end()};
    }
}

/// Gives the error, if there is one, to each change that has none.
inline void fail_all(Changes changes, const std::optional<Error>& error) {
    for (Change* change : changes) {
        if (error && !change->error) {
            change->error = error;
        }
    }
}

/// Runs a step that all the changes depend on.
template <class Step>
void attempt_for(Changes changes, const Step& step) {
    std::optional<Error> error;
    attempt(error, step);
    fail_all(changes, error);
}

/// Gathers ids, and hands them on a bounded number at a time.
class IdBatch {
public:
    explicit IdBatch(std::function<void(std::span<const CacheId>)> take) noexcept : take_{std::move(take)} {}

    void add(const CacheId& id) {
        ids_.push_back(id);
        if (ids_.size() == max_ids) {
            finish();
        }
    }

    void finish() { take_(std::exchange(ids_, {})); }

private:
    static constexpr std::size_t max_ids = 256;

    std::function<void(std::span<const CacheId>)> take_;
    std::vector<CacheId> ids_;
};

/// One way of keeping records. `find`, `for_each`, `measure` and `trim` are for any thread; the rest need
/// Context::change_mutex. What succeeds is durable, and is in the GroupTable's totals.
class RecordLayout {
public:
    virtual ~RecordLayout() = default;

    [[nodiscard]] virtual Lookup find(const CacheId& id, const Folder& folder, Fetch fetch) = 0;
    virtual void write(Changes changes) = 0;
    virtual void erase(Changes changes) = 0;

    /// Returns false if the id has no record here.
    virtual bool set_priority(const CacheId& id, const Folder& folder, Priority priority) = 0;

    /// The records of one group and persistence. Returns false if `visit` did.
    virtual bool for_each(const Folder& folder, const RecordVisitor& visit) = 0;

    /// What they take on disk.
    [[nodiscard]] virtual Usage measure(const Folder& folder) = 0;

    /// What writing these would free of the quota, once `tidy` has run.
    [[nodiscard]] virtual std::uint64_t replaced_bytes(const Folder& /*folder*/, Changes /*changes*/) {
        return 0;
    }

    /// What writing so many bytes to the folder may take beyond the records themselves.
    [[nodiscard]] virtual std::uint64_t overhead_bytes(const Folder& /*folder*/, std::uint64_t /*bytes*/) {
        return 0;
    }

    /// One step of background work, such as a compaction. Returns false if there was none.
    virtual bool tidy() { return false; }

    virtual void set_capacity(const MemoryPlan& /*plan*/) {}

    /// Closes the files, and frees the memory, that it can do without.
    virtual void trim() {}

    /// The files have all been replaced.
    virtual void forget() {}

    /// Whether a later session would find all that this knows.
    [[nodiscard]] virtual bool is_settled() { return true; }
};

}  // namespace datacache::disk
