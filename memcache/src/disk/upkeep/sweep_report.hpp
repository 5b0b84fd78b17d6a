#pragma once

#include <cstdint>
#include <optional>

#include <datacache/group_event.hpp>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// Tells Options::on_event of the items that are swept while it lives, which are all of one folder.
class SweepReport {
public:
    /// Only a record knows its group's name, so that is read before any goes.
    SweepReport(Context& context, Layouts& layouts, const Folder& folder)
        : context_{&context}, swept_before_{context.counters.swept} {
        if (context.on_event) {
            layouts.for_each(folder, [&](const RecordHeader& header, std::uint64_t) {
                member_ = true_id(context.data_key(), header);
                return !member_;
            });
        }
    }

    ~SweepReport() {
        if (const std::uint64_t items = context_->counters.swept - swept_before_; member_ && items != 0) {
            std::optional<Error> harmless;
            attempt(harmless, [&] {
                context_->on_event({.kind = GroupEvent::Kind::swept,
                                    .group = std::string{member_->group()},
                                    .items = items});
            });
        }
    }

    SweepReport(const SweepReport&) = delete;
    SweepReport& operator=(const SweepReport&) = delete;

private:
    Context* context_;
    std::uint64_t swept_before_;
    std::optional<CacheId> member_;
};

}  // namespace datacache::disk
