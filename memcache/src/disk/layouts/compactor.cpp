#include "memcache/src/disk/layouts/compactor.hpp"

#include <algorithm>
#include <span>

#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/log/catalog.hpp"
#include "memcache/src/disk/log/segment_search.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t max_waiting_compactions = 16;
constexpr std::size_t records_per_move = 1024;
constexpr std::chrono::minutes compaction_retry_delay{1};

struct LiveRecord {
    std::uint64_t position;
    std::uint64_t bytes;
};

/// Appends the records after the segment that they are in, and commits them.
void append_copies(GroupLog& group, std::uint64_t source_number, const RecordLog& source,
                   std::span<const LiveRecord> records) {
    while (!records.empty()) {
        const OpenSegment target = group.open_to_append(records.front().bytes, source_number + 1);
        std::size_t count = 1;
        for (std::uint64_t length = target.log->size_bytes() + records.front().bytes;
             count < records.size() && group.has_room(length, records[count].bytes); ++count) {
            length += records[count].bytes;
        }

        target.log->stage([&](std::size_t number, Appender& out) -> std::optional<RecordHeader> {
            return number < count ? std::optional{source.copy_to(records[number].position, out)}
                                  : std::nullopt;
        });
        std::optional<Error> error;
        attempt(error, [&] { target.log->commit(); });
        group.committed(target);
        group.set_expiry_due(target.number, Due::min());
        rethrow(error);
        records = records.subspan(count);
    }
}

}  // namespace

void Compactor::consider(GroupLog& group, std::uint64_t number, const Tally& tally) {
    if (tally.items == 0 || tally.is_mostly_dead(number == group.segments()->growing())) {
        queue({group.folder(), number});
    }
}

void Compactor::consider_catalog(GroupLog& group) {
    if (is_catalog_behind(*group.segments())) {
        queue({group.folder(), std::nullopt});
    }
}

void Compactor::queue(Work work) {
    const auto is_same = [&](const Work& other) {
        return other.segment == work.segment && other.folder.path == work.folder.path;
    };
    if (std::ranges::any_of(waiting_, is_same)) {
        return;
    }

    // An inspection will find it again.
    if (waiting_.size() == max_waiting_compactions) {
        context_->groups.inspect_by(work.folder, context_->time.steady());
    } else {
        waiting_.push_back(std::move(work));
    }
}

std::optional<Folder> Compactor::step() {
    if (waiting_.empty()) {
        return std::nullopt;
    }

    // The oldest first, so that records which move together keep their order.
    Work work = std::move(waiting_.front());
    waiting_.erase(waiting_.begin());

    const std::shared_ptr<GroupLog> group = logs_->log_of(work.folder);
    std::optional<Error> error;
    attempt(error, [&] {
        group->settle();
        work.segment ? compact(*group, *work.segment) : update_catalog(*group);
        consider_catalog(*group);
    });
    if (error) {
        context_->groups.inspect_by(work.folder, context_->time.due_after(compaction_retry_delay));
    }
    rethrow(error);
    return std::move(work.folder);
}

void Compactor::compact(GroupLog& group, std::uint64_t number) {
    const LogSlot::Summary summary = group.slot(number)->summary();
    if (!summary.exists || (summary.tally.retired_bytes == 0 && summary.tally.items != 0)) {
        return;
    }

    // A small group stays one file, and a long log of format 1 takes no more room than one copy.
    if (number == 0) {
        rewrite(group, number);
    } else {
        with_reserve(summary.tally.live_bytes, [&] { move_records(group, number); });
    }
}

void Compactor::rewrite(GroupLog& group, std::uint64_t number) {
    with_reserve(group.slot(number)->summary().tally.live_bytes, [&] { group.rewrite(number); });
}

void Compactor::move_records(GroupLog& group, std::uint64_t number) {
    group.settle();
    const std::shared_ptr<RecordLog> source = group.open(number).log;
    if (!source) {
        return;
    }

    std::uint64_t live = 0;
    std::uint64_t damaged = 0;
    LogWalker walker = source->walk();
    std::vector<LiveRecord> records;
    for (bool has_ended = false; !has_ended; records.clear()) {
        SegmentSearch search{group};
        while (!has_ended && records.size() < records_per_move) {
            const std::optional<LogWalker::Step> step = walker.next();
            has_ended = !step;
            damaged += step && step->kind == LogWalker::Step::Kind::damaged ? 1U : 0U;
            if (!step || step->kind != LogWalker::Step::Kind::live) {
                continue;
            }

            // A record that a newer one hides must not be put in front of it.
            ++live;
            const SegmentSearch::Found newest = search.find(step->header->info.id, Fetch::header);
            if (newest.lookup.is_found() && newest.segment == number) {
                records.push_back({step->position, step->bytes});
            }
        }
        append_copies(group, number, *source, records);
    }

    context_->counters.damaged += std::min(damaged, excess(source->tally().items, live));
    group.remove(number);
}

void Compactor::with_reserve(std::uint64_t bytes, const std::function<void()>& copy) {
    context_->reserve.release_if_over_quota(positive(context_->groups.totals().counted.bytes) + bytes);
    context_->reserve.run_with_room(copy);
}

}  // namespace datacache::disk
