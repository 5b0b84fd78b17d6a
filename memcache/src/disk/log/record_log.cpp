#include "memcache/src/disk/log/record_log.hpp"

#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"

namespace datacache::disk {
namespace {

// Opening a log reads the records that no run covers, so they are kept few.
constexpr std::size_t max_unindexed_entries = 32;
constexpr std::uint64_t max_unindexed_bytes = 16 << 10;

constexpr std::size_t compaction_batch_records = 1024;

// Reading a window costs a device little more than reading one small record in it.
constexpr std::uint64_t read_window_bytes = 2 << 20;
constexpr std::uint32_t reads_before_reading_around = 16;

Retirement retirement_of(const Lookup& lookup) noexcept {
    return {lookup.record.position, record_token(lookup.record.header.origin), !lookup.is_found()};
}

}  // namespace

std::shared_ptr<RecordLog> RecordLog::open(Context& context, const std::string& path, bool durable,
                                           LogAccess access) {
    const bool repairing = access == LogAccess::repair;
    const std::shared_ptr<File> file =
        context.files->open(path, repairing ? OpenMode::update : OpenMode::read);
    if (!file) {
        return nullptr;
    }

    return from_recovery(context, path, file, durable, access, recover_log(file, context.pages, access));
}

std::shared_ptr<RecordLog> RecordLog::followed() const {
    std::optional<Recovery> recovery =
        opening_ && rebuilds_ == 0 ? follow_log(file_, opening_->bookmark, *opening_->index) : std::nullopt;
    return recovery ? from_recovery(*context_, path_, file_, durable_, access_, std::move(*recovery))
                    : nullptr;
}

std::shared_ptr<RecordLog> RecordLog::from_recovery(Context& context, const std::string& path,
                                                    const std::shared_ptr<File>& file, bool durable,
                                                    LogAccess access, Recovery recovery) {
    context.counters.damaged += recovery.lost_items;
    auto log = std::make_shared<RecordLog>(context, path, file, durable, access, std::move(recovery.state));
    if (access == LogAccess::read && recovery.bookmark) {
        log->opening_ = Opening{std::move(*recovery.bookmark), log->index()};
    }
    log->adopt_notes();
    return log;
}

std::shared_ptr<RecordLog> RecordLog::create(Context& context, const std::string& path, bool durable) {
    PartialFile partial{*context.files, context.directory, parent_path(path)};
    write_manifest(*partial.file(), {});

    auto log = std::make_shared<RecordLog>(context, path, partial.file(), durable, LogAccess::repair,
                                           LogState{{}, LogIndex{partial.file(), context.pages, {}}});
    log->partial_ = std::move(partial);
    log->settled_ = false;
    return log;
}

RecordLog::RecordLog(Context& context, std::string path, std::shared_ptr<File> file, bool durable,
                     LogAccess access, LogState state)
    : context_{&context},
      path_{std::move(path)},
      file_{std::move(file)},
      identity_{file_->status().identity},
      durable_{durable},
      access_{access} {
    adopt(std::move(state));
}

template <class Action>
auto RecordLog::with_sound_index(const Action& action) {
    const std::uint64_t rebuilds_seen = rebuilds_;
    try {
        return action();
    } catch (const IndexDamaged&) {
        rebuild(rebuilds_seen);
    }
    return action();
}

Lookup RecordLog::find(const CacheId& id, Fetch fetch, const std::optional<IndexEntry>& hint) {
    Lookup lookup = hint ? index()->examine(*hint, id, fetch).value_or(Lookup{}) : Lookup{};
    if (!lookup.is_found() || is_noted(noted(), lookup.record.position)) {
        lookup = with_sound_index([&] { return index()->find(id, fetch); });
    }
    if (lookup.is_found() && is_noted(noted(), lookup.record.position)) {
        return {.is_retired = true};
    }
    if (fetch == Fetch::small_body && lookup.is_found() &&
        lookup.record.header.body_bytes < large_body_bytes) {
        read_around(lookup.record.position);
    }
    return lookup;
}

void RecordLog::for_each_keyed(std::uint64_t first, std::uint64_t last,
                               const std::function<bool(const RecordHeader&)>& visit) {
    with_sound_index([&] {
        const std::shared_ptr<const LogIndex> snapshot = index();
        LogIndex::Cursor cursor = snapshot->seek(first);
        for (auto entry = cursor.next(); entry && entry->key <= last; entry = cursor.next()) {
            const Probe probe =
                probe_header(*file_, entry->position(), first_read_bytes(Fetch::header, entry->length()));
            if (probe.header && probe.header->live && probe.header->kind != RecordKind::run &&
                !is_noted(noted(), entry->position())) {
                first = entry->key + 1;  // Where to go on from, if the index turns out to be damaged.
                if (!visit(*probe.header)) {
                    return;
                }
            }
        }
    });
}

void RecordLog::check_index() {
    with_sound_index([&] { index()->check(); });
}

bool RecordLog::has_live_record() const {
    return !walk().for_each_live([](const RecordHeader&, std::uint64_t) { return false; });
}

RecordHeader RecordLog::copy_to(std::uint64_t position, Appender& out) const {
    std::optional<RecordHeader> header = header_at(position);
    if (!header) {
        throw Error{ErrorCode::damaged, "a record in " + path_ + " was damaged while it was being copied"};
    }
    return copy_record(std::move(*header), *file_, position, out);
}

bool RecordLog::is_incomplete() const {
    return !is_writable() && index()->entries_in_memory() >= max_unwritten_entries;
}

void RecordLog::stage(const RecordSource& source,
                      const std::function<void(const RecordHeader&)>& on_replaced) {
    staged_ = with_sound_index([&] { return write_batch(source, true, on_replaced); });
}

RecordLog::Batch RecordLog::write_batch(const RecordSource& source, bool replaces,
                                        const std::function<void(const RecordHeader&)>& on_replaced) {
    cut_torn_end();
    begin_appending();

    Batch batch{{manifest_, *index()}, {}};
    auto& [manifest, new_index] = batch.state;
    Appender out{*file_, manifest.committed, context_->workspace.get()};
    std::vector<IndexEntry> entries;

    for (std::size_t number = 0;; ++number) {
        const std::uint64_t position = out.position();
        const std::optional<RecordHeader> header = source(number, out);
        if (!header) {
            break;
        }
        out.align(record_alignment);
        append_entries(*header, position, entries);
        manifest.tally.add(*header);

        const Lookup older = replaces ? new_index.find(header->info.id, Fetch::header) : Lookup{};
        if (!older.is_absent() && !is_noted(noted(), older.record.position)) {
            batch.replaced.push_back(retirement_of(older));
            manifest.tally.retire(older.record.header);
            if (on_replaced && older.is_found()) {
                on_replaced(older.record.header);
            }
        }
    }

    new_index.add(entries);
    const bool far_behind = out.position() - manifest.indexed >= max_unindexed_bytes;
    if (far_behind || new_index.entries_in_memory() >= max_unindexed_entries) {
        new_index.write_run(out);
        manifest.runs = new_index.runs();
        manifest.indexed = out.position();
    }
    out.flush();
    manifest.committed = out.position();
    return batch;
}

Lookup RecordLog::retire(const CacheId& id) {
    Lookup lookup = find(id, Fetch::header);
    if (!lookup.is_absent()) {
        retirements_.push_back(retirement_of(lookup));
        manifest_.tally.retire(lookup.record.header);
        settled_ = false;
    }
    return lookup;
}

bool RecordLog::set_priority(const CacheId& id, Priority priority) {
    const Lookup lookup = find(id, Fetch::header);
    if (lookup.is_found()) {
        write_priority_mark(*file_, lookup.record.position, priority, durable_);
    }
    return lookup.is_found();
}

void RecordLog::commit() {
    if (std::optional<Error> error = std::move(commit_together(std::array{this}).front())) {
        throw Error{*error};
    }
}

std::vector<std::optional<Error>> RecordLog::commit_together(std::span<RecordLog* const> logs) {
    std::vector<std::optional<Error>> errors(logs.size());
    const auto each = [&](void (RecordLog::*step)()) {
        for (std::size_t i = 0; i < logs.size(); ++i) {
            attempt(errors[i], [&] { (logs[i]->*step)(); });
        }
    };
    const auto sync = [&](const auto& needs_sync) {
        std::vector<SyncRequest> requests;
        for (std::size_t i = 0; i < logs.size(); ++i) {
            if (!errors[i] && logs[i]->durable_ && needs_sync(*logs[i])) {
                requests.push_back({logs[i]->file_.get(), &errors[i]});
            }
        }
        if (!requests.empty()) {
            sync_together(*logs.front()->context_->files, requests);
        }
    };

    sync([](const RecordLog& log) { return log.staged_ || !log.is_named(); });
    each(&RecordLog::publish_batch);
    for (RecordLog* log : logs) {
        log->staged_.reset();
    }
    each(&RecordLog::write_retirements);
    sync(
        [](const RecordLog& log) { return log.torn_ || (!log.retirements_.empty() && !log.marks_refused_); });
    each(&RecordLog::finish_commit);
    return errors;
}

void RecordLog::publish_batch() {
    if (partial_.is_pending()) {
        partial_.rename_to(path_);
    }
    if (staged_) {
        retirements_.insert(retirements_.end(), staged_->replaced.begin(), staged_->replaced.end());
        adopt(std::move(staged_->state));
        torn_ = false;
    }
}

void RecordLog::write_retirements() {
    cut_torn_end();
    std::optional<Error> refusal;
    attempt(refusal, [&] {
        for (const Retirement& retirement : retirements_) {
            settled_ = false;
            write_retired_mark(*file_, retirement.position, retirement.damaged);
        }
    });

    marks_refused_ = refusal.has_value();
    if (marks_refused_) {
        has_notes_ = true;
        write_retirement_notes(*context_, path_, retirements_);
        note_retirements();
    }
}

void RecordLog::finish_commit() {
    torn_ = false;
    if (!settled_) {
        context_->directory.settle(parent_path(path_));
    }

    // The change is durable by now. A manifest that lags only makes the next opening read more.
    std::optional<Error> harmless;
    if (!marks_refused_) {
        retirements_ = std::vector<Retirement>{};
        attempt(harmless, [&] {
            if (!settled_) {
                write_manifest(*file_, manifest_);
            }
            if (std::exchange(has_notes_, false)) {
                remove_retirement_notes(*context_, path_);
            }
        });
    }
    settled_ = true;
}

void RecordLog::adopt_notes() {
    for (const Retirement& note : read_retirement_notes(*context_->files, path_)) {
        has_notes_ = true;
        const std::optional<RecordHeader> header = header_at(note.position);
        if (header && record_token(header->origin) == note.record) {
            retirements_.push_back(note);
            if (header->live) {
                manifest_.tally.retire(*header);
            }
        }
    }
    note_retirements();
}

void RecordLog::note_retirements() {
    if (retirements_.empty()) {
        return;
    }

    // Positions from earlier commits are kept, since a reader may hold a header that it read while it was
    // still marked live.
    const NotedPositions before = noted();
    std::vector<std::uint64_t> positions = before ? *before : std::vector<std::uint64_t>{};
    for (const Retirement& retirement : retirements_) {
        if (!is_noted(before, retirement.position)) {
            positions.push_back(retirement.position);
        }
    }
    std::ranges::sort(positions);

    auto now = std::make_shared<const std::vector<std::uint64_t>>(std::move(positions));
    const std::lock_guard lock{reader_mutex_};
    noted_ = std::move(now);
}

void RecordLog::begin_appending() {
    committed_file_bytes_ = positive(usage().bytes);
    torn_ = true;
    settled_ = false;
}

void RecordLog::cut_torn_end() {
    if (torn_) {
        file_->resize(manifest_.committed);
    }
}

std::shared_ptr<RecordLog> RecordLog::compacted() {
    commit();
    std::shared_ptr<RecordLog> copy = create(*context_, path_, durable_);
    LogWalker walker = walk();
    bool finished = false;
    std::uint64_t damaged = 0;

    const RecordSource next_live = [&](std::size_t number, Appender& out) -> std::optional<RecordHeader> {
        while (number < compaction_batch_records && !finished) {
            const std::optional<LogWalker::Step> step = walker.next();
            finished = !step;
            damaged += step && step->kind == LogWalker::Step::Kind::damaged ? 1U : 0U;
            if (step && step->kind == LogWalker::Step::Kind::live) {
                return copy_record(*step->header, *file_, step->position, out);
            }
        }
        return std::nullopt;
    };
    while (!finished) {
        copy->adopt(copy->write_batch(next_live, false, {}).state);
        copy->torn_ = false;
    }

    // The manifest is written before the rename, so that the copy never needs recovery under the log's name.
    write_manifest(*copy->file_, copy->manifest_);
    context_->counters.damaged += std::min(damaged, excess(tally().items, copy->tally().items));
    return copy;
}

Usage RecordLog::usage() const {
    return usage_of(torn_ ? committed_file_bytes_ : file_bytes(file_->status()), tally().items);
}

std::shared_ptr<const LogIndex> RecordLog::index() const {
    const std::lock_guard lock{reader_mutex_};
    return index_;
}

NotedPositions RecordLog::noted() const {
    const std::lock_guard lock{reader_mutex_};
    return noted_;
}

void RecordLog::adopt(LogState state) {
    auto index = std::make_shared<const LogIndex>(std::move(state.index));
    manifest_ = std::move(state.manifest);
    size_bytes_ = manifest_.committed;
    const std::lock_guard lock{reader_mutex_};
    index_.swap(index);
}

void RecordLog::rebuild(std::uint64_t rebuilds_seen) {
    const std::lock_guard lock{context_->change_mutex};
    if (rebuilds_ != rebuilds_seen) {
        return;
    }

    // A read waits for no other cache, so in a shared directory it leaves the repair to the next change.
    if (durable_ && !context_->may_change()) {
        access_ = LogAccess::read;
    }
    if (is_writable()) {
        commit();
        begin_appending();
    }

    Recovery recovery = rebuild_log(file_, context_->pages, access_);
    context_->counters.damaged += recovery.lost_items;
    adopt(std::move(recovery.state));
    torn_ = false;
    settled_ = true;
    ++rebuilds_;
}

void RecordLog::read_around(std::uint64_t position) {
    const std::uint64_t window = position / read_window_bytes;
    {
        const std::lock_guard lock{reader_mutex_};
        std::uint64_t& word =
            windows_read_[at_most(window / 64 % windows_read_.size(), windows_read_.size())];
        const std::uint64_t bit = std::uint64_t{1} << window % 64;
        if (++reads_ < reads_before_reading_around || (word & bit) != 0) {
            return;
        }
        word |= bit;
    }
    file_->read_ahead(window * read_window_bytes, read_window_bytes);
}

}  // namespace datacache::disk
