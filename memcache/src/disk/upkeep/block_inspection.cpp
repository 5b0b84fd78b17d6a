#include <algorithm>
#include <utility>

#include "memcache/src/disk/upkeep/inspection.hpp"

namespace datacache::disk {
namespace {

class BlockInspection final : public Inspection {
public:
    BlockInspection(Context& context, Layouts& layouts, Condemned& condemned, Scope scope) noexcept
        : context_{&context},
          layouts_{&layouts},
          blocked_{&layouts.blocked()},
          condemned_{&condemned},
          scope_{scope} {}

    bool step(std::size_t& budget) override {
        if (!std::exchange(has_begun_, true)) {
            begin();
        }

        if (walker_) {
            walk(budget);
        } else if (const auto index = may_expire_ ? blocked_->index() : nullptr) {
            due_ = expire_by_index(*context_, *condemned_, *index, budget);
        }
        if (budget == 0) {
            return false;
        }

        repeat_by(due_);
        condemned_->erase_all();
        if (scope_ == Scope::everything) {
            blocked_->count_groups();
        }
        return true;
    }

    void repeat_by(Due due) override { layouts_->blocks_due() = std::min(layouts_->blocks_due(), due); }
    [[nodiscard]] std::uint64_t records_seen() const noexcept override { return records_seen_; }

private:
    void begin() {
        layouts_->blocks_due() = never;
        may_expire_ = blocked_->measure().expiring_items != 0 && !context_->read_only;

        // The index does not list what dead sessions left, nor, in format 1, what expires.
        const std::shared_ptr<RecordLog> index = may_expire_ ? blocked_->index() : nullptr;
        if (index && (scope_ == Scope::everything || index->is_format1())) {
            walker_ = index->walk();
        }
    }

    void walk(std::size_t& budget) {
        std::vector<CacheId> leftovers;
        for (std::optional<LogWalker::Step> record; budget != 0 && (record = walker_->next()); --budget) {
            if (record->kind != LogWalker::Step::Kind::live) {
                continue;
            }

            // The walk may be behind: the record can have been replaced since it was read.
            ++records_seen_;
            const CacheId& id = record->header->info.id;
            if (!context_->time.is_leftover(*record->header)) {
                due_ = std::min(due_, expire_record(*context_, *condemned_, *record->header));
            } else if (layouts_->find(id, context_->directory.folder_of(id), Fetch::header).is_absent()) {
                leftovers.push_back(id);
            }
        }
        if (!leftovers.empty()) {
            layouts_->erase_from_blocks(leftovers);
        }
    }

    Context* context_;
    Layouts* layouts_;
    BlockedLayout* blocked_;
    Condemned* condemned_;
    Scope scope_;

    bool has_begun_ = false;
    bool may_expire_ = false;
    std::optional<LogWalker> walker_;
    Due due_ = never;
    std::uint64_t records_seen_ = 0;
};

}  // namespace

std::unique_ptr<Inspection> inspect_blocks(Context& context, Layouts& layouts, Condemned& condemned,
                                           Scope scope) {
    return std::make_unique<BlockInspection>(context, layouts, condemned, scope);
}

}  // namespace datacache::disk
