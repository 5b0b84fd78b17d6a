#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "memcache/src/disk/layouts/layout.hpp"
#include "memcache/src/disk/log/log_cache.hpp"

namespace datacache::disk {

/// Whether erasing these ids has anything to do in the log.
[[nodiscard]] bool needs_erasing(RecordLog& log, Changes changes);

/// One log for all the records of a group.
class CommonLayout final : public RecordLayout {
public:
    explicit CommonLayout(Context& context) noexcept : context_{&context}, logs_{context} {}

    [[nodiscard]] Lookup find(const CacheId& id, const Folder& folder, Fetch fetch) override;
    void write(Changes changes) override;
    void erase(Changes changes) override;

    /// Returns false if `visit` did. For any thread.
    bool for_each(const Folder& folder, const RecordVisitor& visit);

    /// Returns how many records went.
    std::uint64_t erase_all(const Folder& folder);

    /// What the records of these ids take, or 0 if that is too little of their log to copy it for.
    [[nodiscard]] std::uint64_t bytes_worth_compacting(const Folder& folder, Changes changes);

    void compact(const Folder& folder);
    void compact_later(const Folder& folder);

    /// Compacts a log that is waiting for it, and returns its folder.
    std::optional<Folder> compact_next();

    [[nodiscard]] LogCache& logs() noexcept { return logs_; }

private:
    /// A folder's part of a batch, between staging and committing.
    struct Edit {
        const Folder* folder;
        Changes changes;
        std::shared_ptr<LogSlot> slot;
        std::shared_ptr<RecordLog> log{};
        Usage before{};
    };

    void edit_logs(Changes changes, void (CommonLayout::*stage)(Edit&));
    void open_for_change(Edit& edit);
    void stage_writes(Edit& edit);
    void stage_erasures(Edit& edit);
    void commit(std::vector<Edit>& edits);
    void tidy(const Edit& edit);

    Context* context_;
    LogCache logs_;
    std::vector<Folder> to_compact_;
};

}  // namespace datacache::disk
