#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "memcache/src/disk/layouts/compactor.hpp"
#include "memcache/src/disk/layouts/layout.hpp"

namespace datacache::disk {

/// The records of a group, packed into the segments of its GroupLog.
class CommonLayout final : public RecordLayout {
public:
    /// `prune` is given each folder that a compaction may have emptied.
    CommonLayout(Context& context, std::function<void(const Folder&)> prune)
        : context_{&context}, prune_{std::move(prune)}, logs_{context}, compactor_{context, logs_} {}

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch) override;
    void write(Changes changes) override;
    void erase(Changes changes) override;
    bool set_priority(const CacheId& id, const Folder& folder, Priority priority) override;
    bool for_each(const Folder& folder, const RecordVisitor& visit) override;
    [[nodiscard]] Usage measure(const Folder& folder) override;
    [[nodiscard]] std::uint64_t replaced_bytes(const Folder& folder, Changes changes) override;
    [[nodiscard]] std::uint64_t overhead_bytes(const Folder& folder, std::uint64_t bytes) override;
    bool tidy() override;
    void set_capacity(const MemoryPlan& plan) override { logs_.set_capacity(plan.open_log_bytes); }
    void trim() override { logs_.trim(); }
    void forget() override;
    [[nodiscard]] bool is_settled() override { return logs_.is_settled(); }

    /// The folder has just been made, so what is known of an earlier one is wrong.
    void forget_folder(const Folder& folder) { logs_.forget(folder.path); }

    /// Deletes segments, the oldest first, until the budget is spent. Returns how many records went.
    std::uint64_t erase_some(const Folder& folder, std::size_t& budget);

    [[nodiscard]] std::shared_ptr<GroupLog> log_of(const Folder& folder) { return logs_.log_of(folder); }
    [[nodiscard]] Compactor& compactor() noexcept { return compactor_; }

private:
    /// One segment's part of a batch, between staging and committing.
    struct Edit {
        std::shared_ptr<GroupLog> group;
        OpenSegment segment;
        std::vector<Change*> changes;
        bool appends = false;
    };

    /// Commits edits together, as many at a time as can stay open.
    class EditBatch;

    /// A change, and the segment before which the id is to have no record.
    struct Erasure {
        Change* change;
        std::uint64_t end;
    };

    void stage_writes(const Folder& folder, Changes changes, EditBatch& edits,
                      std::vector<Erasure>& replaced);
    void erase_before(std::span<const Erasure> erasures);
    void stage_erasures(std::span<const Erasure> erasures, EditBatch& edits);
    void after_commit(const Edit& edit);

    Context* context_;
    std::function<void(const Folder&)> prune_;
    GroupLogCache logs_;
    Compactor compactor_;
};

}  // namespace datacache::disk
