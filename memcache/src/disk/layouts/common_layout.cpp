#include "memcache/src/disk/layouts/common_layout.hpp"

#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t max_logs_per_commit = 32;
constexpr std::size_t max_waiting_compactions = 16;

/// A tally can be too high after a crash, so a log this small is looked through to see if it is empty.
constexpr std::uint64_t small_log_bytes = 64 << 10;

}  // namespace

bool needs_erasing(RecordLog& log, Changes changes) {
    const auto is_there = [&](const Change* change) {
        return !log.find(*change->id, Fetch::header).is_absent();
    };

    // A look-up may rebuild the index, so whether that is complete is asked last.
    return !log.is_settled() || std::ranges::any_of(changes, is_there) || log.is_incomplete();
}

Lookup CommonLayout::find(const CacheId& id, const Folder& folder, Fetch fetch) {
    const std::shared_ptr<RecordLog> log = logs_.slot(folder)->get();
    Lookup lookup = log ? log->find(id, fetch) : Lookup{};
    if (lookup.is_found() && lookup.record.header.kind != RecordKind::item) {
        lookup.outcome = Lookup::Outcome::damaged;
    }
    return lookup;
}

void CommonLayout::write(Changes changes) {
    edit_logs(changes, &CommonLayout::stage_writes);
}

void CommonLayout::erase(Changes changes) {
    edit_logs(changes, &CommonLayout::stage_erasures);
}

void CommonLayout::edit_logs(Changes changes, void (CommonLayout::*stage)(Edit&)) {
    const std::size_t logs_per_commit = std::min(logs_.capacity(), max_logs_per_commit);
    std::vector<Edit> edits;

    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        attempt_for(some, [&] {
            Edit edit{&folder, some, logs_.slot(folder)};
            (this->*stage)(edit);
            if (edit.log) {
                edits.push_back(std::move(edit));
            }
        });
        if (edits.size() == logs_per_commit) {
            commit(edits);
        }
    });
    commit(edits);
}

void CommonLayout::open_for_change(Edit& edit) {
    logs_.limit_unsettled();
    const std::shared_ptr<RecordLog> known = edit.slot->get();
    edit.log = edit.slot->get_for_change();
    edit.before = edit.log ? edit.log->usage() : Usage{};
    if (edit.log != known) {
        context_->groups.inspect_by(*edit.folder, context_->time.steady());
    }
}

void CommonLayout::stage_writes(Edit& edit) {
    open_for_change(edit);
    if (!edit.log) {
        edit.log = RecordLog::create(*context_, edit.slot->path(), edit.folder->is_durable());
    }

    edit.log->stage([&](std::size_t number, Appender& out) -> std::optional<RecordHeader> {
        if (number == edit.changes.size()) {
            return std::nullopt;
        }
        const Change& change = *edit.changes[number];
        RecordHeader header{.info = change.write->info, .origin = context_->time.origin()};
        write_record(header, change.payload(), context_->codec.get(), 1, out);
        return header;
    });
}

void CommonLayout::stage_erasures(Edit& edit) {
    const std::shared_ptr<RecordLog> known = edit.slot->get();
    if (!known || !needs_erasing(*known, edit.changes)) {
        // The log may have been deleted by an attempt that failed to sync its folder.
        context_->directory.settle_if_changed(edit.folder->path);
        return;
    }

    open_for_change(edit);
    for (Change* change : edit.changes) {
        change->erased |= edit.log && !edit.log->retire(*change->id).is_absent();
    }
}

void CommonLayout::commit(std::vector<Edit>& edits) {
    std::vector<RecordLog*> logs;
    logs.reserve(edits.size());
    for (const Edit& edit : edits) {
        logs.push_back(edit.log.get());
    }

    std::vector<std::optional<Error>> errors = RecordLog::commit_together(logs);
    for (std::size_t i = 0; i < edits.size(); ++i) {
        const Edit& edit = edits[i];
        fail_all(edit.changes, errors[i]);
        edit.slot->take_if_named(edit.log);
        if (edit.log->is_named()) {
            std::optional<Error> harmless;
            attempt(harmless, [&] { tidy(edit); });
        }
    }
    edits.clear();
}

void CommonLayout::tidy(const Edit& edit) {
    const RecordLog& log = *edit.log;
    const Usage now = log.usage();
    context_->groups.add(*edit.folder, now - edit.before);
    if (!log.is_settled()) {
        return;
    }

    const bool may_be_empty = log.tally().items == 0 || log.size_bytes() <= small_log_bytes;
    if (may_be_empty && edit.changes.front()->layout != Layout::common && !log.has_live_record()) {
        edit.slot->remove();
        context_->groups.add(*edit.folder, -now);
    } else if (log.tally().is_mostly_dead()) {
        compact_later(*edit.folder);
    }
}

bool CommonLayout::for_each(const Folder& folder, const RecordVisitor& visit) {
    const std::shared_ptr<RecordLog> log = logs_.slot(folder)->get();
    return !log || log->walk().for_each_live(visit);
}

std::uint64_t CommonLayout::erase_all(const Folder& folder) {
    const std::shared_ptr<LogSlot> slot = logs_.slot(folder);
    const Usage usage = slot->summary().usage;
    slot->remove();
    if (usage != Usage{}) {
        context_->groups.add(folder, -usage);
    }
    context_->directory.settle_if_changed(folder.path);
    return positive(usage.items);
}

std::uint64_t CommonLayout::bytes_worth_compacting(const Folder& folder, Changes changes) {
    const std::shared_ptr<RecordLog> log = logs_.slot(folder)->get();
    if (!log) {
        return 0;
    }
    std::uint64_t bytes = 0;
    for (const Change* change : changes) {
        const Lookup lookup = log->find(*change->id, Fetch::header);
        bytes += lookup.is_found() ? record_bytes(lookup.record.header) : 0;
    }
    return bytes >= log->size_bytes() / 4 ? bytes : 0;
}

void CommonLayout::compact(const Folder& folder) {
    const std::shared_ptr<LogSlot> slot = logs_.slot(folder);
    const LogSlot::Summary before = slot->summary();
    if (before.tally.retired_bytes == 0) {
        return;
    }

    std::optional<Error> error;
    attempt(error, [&] { slot->compact(); });
    context_->groups.add(folder, slot->summary().usage - before.usage);
    rethrow(error);
}

void CommonLayout::compact_later(const Folder& folder) {
    if (std::ranges::find(to_compact_, folder.path, &Folder::path) != to_compact_.end()) {
        return;
    }

    // An inspection will find it again.
    if (to_compact_.size() == max_waiting_compactions) {
        context_->groups.inspect_by(folder, context_->time.steady());
    } else {
        to_compact_.push_back(folder);
    }
}

std::optional<Folder> CommonLayout::compact_next() {
    if (to_compact_.empty()) {
        return std::nullopt;
    }
    Folder folder = std::move(to_compact_.back());
    to_compact_.pop_back();
    compact(folder);
    return folder;
}

}  // namespace datacache::disk
