#include "memcache/src/disk/layouts/common_layout.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/log/catalog.hpp"
#include "memcache/src/disk/log/segment_search.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t max_logs_per_commit = 32;

/// A tally can be too high after a crash, so a segment this small is looked through to see if it is empty.
constexpr std::uint64_t small_log_bytes = 64 << 10;

/// Deleting a segment takes about as long as deleting this many files.
constexpr std::size_t segment_cost = 128;

/// With its share of the segment's index.
std::uint64_t packed_bytes(const Change& change) noexcept {
    const RecordInfo& info = change.write->info;
    return header_bytes(info) + plain_body_bytes(info) + 3 * sizeof(IndexEntry);
}

/// Retires the id in the segments where a newer record hides it: the oldest first, and each durably.
void retire_hidden(GroupLog& group, const CacheId& id, std::span<const std::uint64_t> newest_first) {
    for (; !newest_first.empty(); newest_first = newest_first.first(newest_first.size() - 1)) {
        if (const OpenSegment segment = group.open(newest_first.back()); segment.log) {
            segment.log->retire(id);
            std::optional<Error> error;
            attempt(error, [&] { segment.log->commit(); });
            group.committed(segment);
            rethrow(error);
        }
    }
}

}  // namespace

class CommonLayout::EditBatch {
public:
    explicit EditBatch(CommonLayout& layout)
        : layout_{&layout}, max_edits_{std::min(layout.logs_.capacity(), max_logs_per_commit)} {
        edits_.reserve(max_edits_);
    }

    void add(Edit edit) {
        edits_.push_back(std::move(edit));
        if (edits_.size() == max_edits_) {
            commit();
        }
    }

    void commit() {
        std::vector<RecordLog*> logs;
        logs.reserve(edits_.size());
        for (const Edit& edit : edits_) {
            logs.push_back(edit.segment.log.get());
        }

        const std::vector<std::optional<Error>> errors = RecordLog::commit_together(logs);
        for (std::size_t i = 0; i < edits_.size(); ++i) {
            const Edit& edit = edits_[i];
            fail_all(edit.changes, errors[i]);
            attempt_for(edit.changes, [&] { edit.group->committed(edit.segment); });

            std::optional<Error> harmless;
            attempt(harmless, [&] { layout_->after_commit(edit); });
        }
        edits_.clear();
    }

private:
    CommonLayout* layout_;
    std::size_t max_edits_;
    std::vector<Edit> edits_;
};

Lookup CommonLayout::find(const CacheId& id, const Folder& folder, Fetch fetch) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    Lookup lookup = SegmentSearch{*group}.find(id, fetch).lookup;
    if (!lookup.is_found() && group->follow_writer()) {
        lookup = SegmentSearch{*group}.find(id, fetch).lookup;
    }

    if (lookup.is_found() && lookup.record.header.kind != RecordKind::item) {
        lookup.outcome = Lookup::Outcome::damaged;
    }
    return lookup;
}

void CommonLayout::write(Changes changes) {
    // A record replaces one in its own segment as it commits. One in an older segment is retired after that.
    std::vector<Erasure> replaced;
    EditBatch edits{*this};
    for_each_folder(changes,
                    [&](const Folder& folder, Changes some) { stage_writes(folder, some, edits, replaced); });
    edits.commit();
    erase_before(replaced);

    const Folder* last = nullptr;
    for (const Erasure& erasure : replaced) {
        if (std::exchange(last, erasure.change->folder) != erasure.change->folder) {
            std::optional<Error> left_for_next_write;
            attempt(left_for_next_write, [&] {
                const std::shared_ptr<GroupLog> group = logs_.log_of(*last);
                update_catalog(*group);
                compactor_.consider_catalog(*group);
            });
        }
    }
}

void CommonLayout::stage_writes(const Folder& folder, Changes changes, EditBatch& edits,
                                std::vector<Erasure>& replaced) {
    std::optional<Error> error;
    attempt(error, [&] {
        const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
        group->settle();
        const std::uint64_t first_new = group->segments()->next_number();

        for (std::uint64_t from = 0; !changes.empty();) {
            std::uint64_t length = packed_bytes(*changes.front());
            Edit edit{group, group->open_to_append(length, from), {}, true};
            length += edit.segment.log->size_bytes();
            std::size_t count = 1;
            for (; count < changes.size() && group->has_room(length, packed_bytes(*changes[count]));
                 ++count) {
                length += packed_bytes(*changes[count]);
            }
            const Changes some = changes.first(count);
            edit.changes.assign(some.begin(), some.end());

            if (const std::uint64_t end = std::min(edit.segment.number, first_new); end != 0) {
                for (Change* change : some) {
                    replaced.push_back({change, end});
                }
            }

            context_->reserve.cover(length);
            edit.segment.log->stage([&](std::size_t number, Appender& out) -> std::optional<RecordHeader> {
                if (number == some.size()) {
                    return std::nullopt;
                }
                RecordHeader header{.info = some[number]->write->info, .origin = context_->time.origin()};
                write_record(header, some[number]->payload(), context_->codec.get(), 1, out);
                return header;
            });

            from = edit.segment.number + 1;
            edits.add(std::move(edit));
            changes = changes.subspan(count);
        }
    });
    fail_all(changes, error);
}

void CommonLayout::erase(Changes changes) {
    std::vector<Erasure> erasures;
    erasures.reserve(changes.size());
    for (Change* change : changes) {
        erasures.push_back({change, SegmentSearch::all_segments});
    }
    erase_before(erasures);
}

void CommonLayout::erase_before(std::span<const Erasure> erasures) {
    EditBatch edits{*this};
    while (!erasures.empty()) {
        const Folder* const folder = erasures.front().change->folder;
        const auto end = std::ranges::find_if(
            erasures, [&](const Erasure& next) { return next.change->folder != folder; });
        const std::span<const Erasure> some{erasures.begin(), end};

        std::optional<Error> error;
        attempt(error, [&] { stage_erasures(some, edits); });
        for (const Erasure& erasure : some) {
            fail_all(std::array{erasure.change}, error);
        }
        erasures = erasures.subspan(some.size());
    }
    edits.commit();
}

void CommonLayout::stage_erasures(std::span<const Erasure> erasures, EditBatch& edits) {
    // A segment may have been deleted by an attempt that failed to sync its folder.
    const std::shared_ptr<GroupLog> group = logs_.log_of(*erasures.front().change->folder);
    group->settle();

    std::map<std::uint64_t, std::vector<Change*>> by_segment;
    {
        SegmentSearch search{*group};
        for (const auto& [change, end] : erasures) {
            const std::vector<std::uint64_t> holders =
                change->error ? std::vector<std::uint64_t>{} : search.holders(*change->id, end);
            if (!holders.empty()) {
                retire_hidden(*group, *change->id, std::span{holders}.subspan(1));
                by_segment[holders.front()].push_back(change);
            }
        }
    }

    for (auto& [number, changes] : by_segment) {
        Edit edit{group, group->open(number), std::move(changes)};
        if (edit.segment.log) {
            for (Change* change : edit.changes) {
                change->erased |= !edit.segment.log->retire(*change->id).is_absent();
            }
            edits.add(std::move(edit));
        }
    }
}

void CommonLayout::after_commit(const Edit& edit) {
    const RecordLog& log = *edit.segment.log;
    if (edit.appends && log.tally().expiring_items != 0) {
        edit.group->set_expiry_due(edit.segment.number, Due::min());
    }
    if (!log.is_named() || !log.is_settled()) {
        return;
    }

    const bool may_be_empty = log.tally().items == 0 || log.size_bytes() <= small_log_bytes;
    if (may_be_empty && !edit.appends && !log.has_live_record()) {
        edit.group->remove(edit.segment.number);
    } else {
        compactor_.consider(*edit.group, edit.segment.number, log.tally());
    }
}

bool CommonLayout::set_priority(const CacheId& id, const Folder& folder, Priority priority) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    group->settle();
    const SegmentSearch::Found found = SegmentSearch{*group}.find(id, Fetch::header);
    const std::shared_ptr<RecordLog> log = found.lookup.is_found() ? group->open(found.segment).log : nullptr;
    return log && log->set_priority(id, priority);
}

bool CommonLayout::for_each(const Folder& folder, const RecordVisitor& visit) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    for (auto number = group->next(std::nullopt); number; number = group->next(number)) {
        const std::shared_ptr<RecordLog> log = group->slot(*number)->get();
        if (log && !log->walk().for_each_live(visit)) {
            return false;
        }
    }
    return true;
}

Usage CommonLayout::measure(const Folder& folder) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    Usage usage;
    for (auto number = group->next(std::nullopt); number; number = group->next(number)) {
        usage += group->slot(*number)->stored_summary().usage;
    }
    return usage + group->measure_catalog();
}

std::uint64_t CommonLayout::erase_some(const Folder& folder, std::size_t& budget) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    group->settle();

    std::uint64_t erased = 0;
    for (auto number = group->next(std::nullopt); number && budget != 0; number = group->next(number)) {
        const Usage usage = group->remove(*number);
        erased += positive(usage.items);
        budget -= usage != Usage{} ? std::min(budget, segment_cost) : 0;
    }
    return erased;
}

std::uint64_t CommonLayout::replaced_bytes(const Folder& folder, Changes changes) {
    const std::shared_ptr<GroupLog> group = logs_.log_of(folder);
    SegmentSearch search{*group};
    std::map<std::uint64_t, std::uint64_t> by_segment;
    for (const Change* change : changes) {
        if (const SegmentSearch::Found found = search.find(*change->id, Fetch::header);
            found.lookup.is_found()) {
            by_segment[found.segment] += record_bytes(found.lookup.record.header);
        }
    }

    // The space comes back only from a segment that takes no more records, and is then mostly dead.
    std::uint64_t bytes = 0;
    for (const auto& [number, replaced] : by_segment) {
        Tally tally = group->slot(number)->summary().tally;
        tally.lose(replaced);
        if (tally.is_mostly_dead() && replaced >= context_->reserve.segment_limit()) {
            bytes += replaced;
        }
    }
    return bytes;
}

std::uint64_t CommonLayout::overhead_bytes(const Folder& folder, std::uint64_t bytes) {
    const std::uint64_t limit = context_->reserve.segment_limit();
    const std::optional<GroupSummary> summary = context_->groups.find(folder);
    if (bytes + (summary ? positive(summary->usage.bytes) : 0) <= limit) {
        return 0;
    }

    // The last block of each new segment, their folder, and a file of the catalog.
    return (divide_up(bytes, limit) + 3) * page_bytes;
}

bool CommonLayout::tidy() {
    const std::optional<Folder> folder = compactor_.step();
    if (folder) {
        prune_(*folder);
    }
    return folder.has_value();
}

void CommonLayout::forget() {
    compactor_.clear();
    logs_.forget(version_path);
}

}  // namespace datacache::disk
