#include "memcache/src/disk/upkeep/group_trim.hpp"

#include <algorithm>
#include <limits>
#include <span>
#include <vector>

namespace datacache::disk {
namespace {

constexpr std::size_t files_per_step = 512;

/// A file may report more blocks when it is erased than when it was written. In a group that is never swept
/// whole those errors would add up, so it is measured again this often.
constexpr std::uint64_t steps_between_measurements = 256;

/// A disk that refuses this many copies of a segment, each shorter than the last, will take none.
constexpr int max_copies_tried = 4;

}  // namespace

bool GroupTrim::step(std::uint64_t bytes) {
    if (steps_++ % steps_between_measurements == 0) {
        context_->groups.inspect_by(folder_, context_->time.steady());
    }

    const std::shared_ptr<GroupLog> group = layouts_->common().log_of(folder_);
    const std::optional<Oldest> oldest = oldest_segment(*group);
    if (oldest && !context_->groups.may_have_files(folder_) &&
        (!oldest->is_cut || positive(oldest->summary.usage.bytes) <= bytes)) {
        pass_.reset();
        erase_segment(*group, oldest->number);
        return true;
    }

    if (!pass_) {
        begin_pass(*group, oldest, bytes);
    }
    if (oldest && !oldest->is_cut && age_of(*group, oldest->number) <= pass_->cutoff) {
        erase_segment(*group, oldest->number);
        pass_->has_freed = true;
        return true;
    }
    if (oldest && oldest->is_cut && !std::exchange(pass_->has_cut_segment, true)) {
        cut_segment(*group, *oldest);
    }

    erase_files();
    if (pass_->files) {
        return true;
    }

    layouts_->prune(folder_);
    return std::exchange(pass_, std::nullopt)->has_freed;
}

std::optional<GroupTrim::Oldest> GroupTrim::oldest_segment(GroupLog& group) const {
    Oldest oldest{0, group.slot(0)->summary()};
    const std::shared_ptr<const SegmentList> list = group.segments();
    if (!oldest.summary.exists && list->numbers.empty()) {
        return std::nullopt;
    }
    if (!oldest.summary.exists) {
        oldest = {list->numbers.front(), group.slot(list->numbers.front())->summary()};
    }

    const bool is_long = positive(oldest.summary.usage.bytes) > 2 * context_->reserve.segment_limit();
    oldest.is_cut = oldest.summary.exists && (is_long || !list->after(oldest.number));
    return oldest;
}

std::int64_t GroupTrim::age_of(GroupLog& group, std::uint64_t number) const {
    const std::shared_ptr<RecordLog> log = group.slot(number)->get();
    const std::optional<RecordHeader> first = log ? log->header_at(manifest_bytes) : std::nullopt;
    return first ? context_->time.written(first->origin) : std::numeric_limits<std::int64_t>::min();
}

void GroupTrim::begin_pass(GroupLog& group, const std::optional<Oldest>& oldest, std::uint64_t bytes) {
    AgeHistogram ages;
    const bool is_cut = oldest && oldest->is_cut;
    std::int64_t age =
        is_cut ? add_records(group, oldest->number, ages) : std::numeric_limits<std::int64_t>::min();

    // Files and whole segments take turns by age. Of many segments, a few stand for the others.
    const bool has_files = context_->groups.may_have_files(folder_);
    if (has_files) {
        sample_files(ages);
        std::vector<std::uint64_t> numbers = group.segments()->numbers;
        if (oldest && oldest->number == 0) {
            numbers.insert(numbers.begin(), 0);
        }
        const std::size_t stride = numbers.size() / files_per_step + 1;
        for (std::size_t i = is_cut ? 1 : 0; i < numbers.size(); i += stride) {
            // A segment cannot go before those ahead of it, even if a compaction has moved old records there.
            age = std::max(age, age_of(group, numbers[i]));
            ages.add(age, positive(group.slot(numbers[i])->summary().usage.bytes) * stride);
        }
    }

    // Dead space goes with the copy, so it may be enough.
    const std::uint64_t dead_bytes = is_cut ? oldest->summary.tally.retired_bytes : 0;
    pass_ = Pass{.cutoff = bytes > dead_bytes / 2
                               ? ages.cutoff(std::max<std::uint64_t>(excess(bytes, dead_bytes), page_bytes))
                               : std::numeric_limits<std::int64_t>::min(),
                 .files = has_files ? context_->files->list(folder_.path) : nullptr};
}

void GroupTrim::sample_files(AgeHistogram& ages) const {
    // A name is a hash, so the least names are a fair sample.
    std::vector<NumberPair> sample;
    std::uint64_t count = 0;
    layouts_->distinct().for_each_name(folder_, [&](const std::string& name) {
        ++count;
        sample.push_back(parse_record_file_name(name).value_or(NumberPair{}));
        std::ranges::push_heap(sample);
        if (sample.size() > files_per_step) {
            std::ranges::pop_heap(sample);
            sample.pop_back();
        }
        return true;
    });

    for (const NumberPair& digest : sample) {
        if (const Lookup lookup = layouts_->distinct().read_file(folder_, record_file_name(digest));
            lookup.is_found()) {
            ages.add(context_->time.written(lookup.record.header.origin),
                     file_bytes(lookup.record.file->status()) * count / sample.size());
        }
    }
}

void GroupTrim::erase_files() {
    std::vector<CacheId> ids;
    for (std::size_t seen = 0; pass_->files && seen <= files_per_step;) {
        const std::optional<platform::DirectoryEntry> entry = pass_->files->next();
        if (!entry) {
            pass_->files.reset();
        } else if (entry->kind == FileKind::regular && is_record_file_name(entry->name)) {
            ++seen;
            Lookup lookup = layouts_->distinct().read_file(folder_, entry->name);
            if (lookup.is_found() && context_->time.written(lookup.record.header.origin) <= pass_->cutoff) {
                ids.push_back(std::move(lookup.record.header.info.id));
            }
        }
    }

    const std::uint64_t erased = layouts_->erase_ids(ids);
    context_->counters.swept += erased;
    pass_->has_freed |= erased != 0;
}

void GroupTrim::cut_segment(GroupLog& group, const Oldest& oldest) {
    erase_records(group, oldest.number, pass_->cutoff);
    const auto tally_now = [&] { return group.slot(oldest.number)->summary().tally; };

    // After a small cut, the copy can be as long as the segment was. Having fewer records or fewer dead bytes
    // also counts as progress, since both are finite.
    pass_->has_freed |= tally_now().items < oldest.summary.tally.items;
    for (int copies = 1; tally_now().retired_bytes != 0; ++copies) {
        std::optional<Error> error;
        attempt(error, [&] { layouts_->common().compactor().rewrite(group, oldest.number); });
        pass_->has_freed = true;
        if (!error || error->code() != ErrorCode::disk_full) {
            return rethrow(error);
        }

        // The margin is for the copy's index, and for a file system that overstates its room.
        const std::uint64_t live_bytes = tally_now().live_bytes;
        const std::uint64_t kept_bytes =
            std::min(live_bytes, context_->files->space().available_bytes) / 8 * 7;
        if (kept_bytes == 0 || copies == max_copies_tried) {
            return erase_segment(group, oldest.number);
        }

        AgeHistogram ages;
        add_records(group, oldest.number, ages);
        erase_records(group, oldest.number, ages.cutoff(live_bytes - kept_bytes));
    }
}

void GroupTrim::erase_records(GroupLog& group, std::uint64_t number, std::int64_t cutoff) {
    const std::shared_ptr<RecordLog> log = group.slot(number)->get();
    if (!log) {
        return;
    }

    IdBatch ids{
        [&](std::span<const CacheId> some) { context_->counters.swept += layouts_->erase_ids(some); }};
    log->walk().for_each_live([&](const RecordHeader& header, std::uint64_t) {
        if (context_->time.written(header.origin) <= cutoff) {
            ids.add(header.info.id);
        }
        return true;
    });
    ids.finish();
}

std::int64_t GroupTrim::add_records(GroupLog& group, std::uint64_t number, AgeHistogram& ages) const {
    std::int64_t newest = std::numeric_limits<std::int64_t>::min();
    if (const std::shared_ptr<RecordLog> log = group.slot(number)->get()) {
        log->walk().for_each_live([&](const RecordHeader& header, std::uint64_t disk_bytes) {
            const std::int64_t written = context_->time.written(header.origin);
            ages.add(written, disk_bytes);
            newest = std::max(newest, written);
            return true;
        });
    }
    return newest;
}

void GroupTrim::erase_segment(GroupLog& group, std::uint64_t number) {
    context_->counters.swept += layouts_->erase_segment(group, number);
}

}  // namespace datacache::disk
