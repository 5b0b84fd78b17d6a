#include "memcache/src/disk/log/log_slot.hpp"

#include <utility>
namespace datacache::disk {

std::shared_ptr<RecordLog> LogSlot::get() {
    const std::lock_guard lock{mutex_};
    const auto version = is_shared() ? context_->sharing->write_lock.version() : std::nullopt;
    const bool is_current = known_ && (is_shared() ? version && version == version_ : !context_->read_only);
    if (context_->read_only || (is_shared() && !context_->may_change())) {
        if (!is_current) {
            follow_writer();
        }
    } else if (!is_current || is_followed_) {
        try {
            log_ = RecordLog::open(*context_, path_, durable_, LogAccess::repair);
        } catch (const Error&) {
            // A disk that is full or read-only can still be read.
            log_ = RecordLog::open(*context_, path_, durable_, LogAccess::read);
        }
        known_ = true;
        is_followed_ = false;
    }
    version_ = version;
    return log_;
}

void LogSlot::follow_writer() {
    // A record can be retired by a note, which leaves the file as it was.
    const std::uint64_t progress = is_shared() ? context_->sharing->write_lock.progress() : 0;
    const platform::FileStatus now = context_->files->status(path_).value_or(platform::FileStatus{});
    if (!known_ || !is_followed_ || progress != seen_progress_ || now.identity != seen_.identity ||
        now.size_bytes != seen_.size_bytes || now.modified_ns != seen_.modified_ns) {
        // The log keeps its file open, so no other file can have been given the same identity.
        const bool is_same_file = log_ && now.identity == log_->identity();
        const std::shared_ptr<RecordLog> followed = is_same_file ? log_->followed() : nullptr;
        log_ = followed ? followed : RecordLog::open(*context_, path_, durable_, LogAccess::read);
        seen_ = now;
        seen_progress_ = progress;
        known_ = is_followed_ = true;
    }
}

std::shared_ptr<RecordLog> LogSlot::get_for_change() {
    std::shared_ptr<RecordLog> log = get();
    if (!log) {
        return nullptr;
    }

    const platform::FileStatus now = context_->files->status(path_).value_or(platform::FileStatus{});
    const bool same_file = now.identity == log->identity();
    if (!same_file || !log->is_writable() || now.size_bytes < log->size_bytes()) {
        context_->counters.damaged += same_file ? 0 : log->tally().items;
        log = RecordLog::open(*context_, path_, durable_, LogAccess::repair);
        set(log, true);
    } else if (!log->is_settled()) {
        log->commit();
    }
    return log;
}

void LogSlot::take_if_named(const std::shared_ptr<RecordLog>& log) {
    if (log->is_named()) {
        set(log, true);
    }
}

void LogSlot::compact() {
    const std::shared_ptr<RecordLog> log = get_for_change();
    if (!log) {
        return;
    }

    const std::shared_ptr<RecordLog> copy = log->compacted();
    if (copy->tally().items == 0) {
        remove();
        return;
    }
    std::optional<Error> error;
    attempt(error, [&] { copy->commit(); });
    take_if_named(copy);
    rethrow(error);
}

void LogSlot::remove() {
    set(nullptr, true);
    try {
        if (context_->files->remove_file(path_)) {
            context_->directory.changed(parent_path(path_));
        }
        remove_retirement_notes(*context_, path_);
    } catch (const Error&) {
        forget();
        throw;
    }
}

bool LogSlot::is_idle() {
    const std::lock_guard lock{mutex_};
    return !log_ || (log_.use_count() == 1 && log_->is_settled());
}

bool LogSlot::is_settled() {
    const std::lock_guard lock{mutex_};
    return !log_ || log_->is_settled();
}

void LogSlot::forget() {
    set(nullptr, false);
}

LogSlot::Summary LogSlot::summary() {
    std::unique_lock lock{mutex_};
    const bool is_open = known_ && !context_->read_only && !is_shared();
    lock.unlock();

    if (!is_open) {
        const std::unique_ptr<File> file = context_->files->open(path_, OpenMode::read);
        if (!file) {
            return {};
        }
        const std::optional<Manifest> manifest = read_manifest(*file);
        if (const platform::FileStatus status = file->status();
            manifest && manifest->committed == status.size_bytes) {
            return {usage_of(file_bytes(status), manifest->tally.items), manifest->tally, true,
                    manifest->is_format1};
        }
    }
    const std::shared_ptr<RecordLog> log = get();
    return log ? Summary{log->usage(), log->tally(), true, log->is_format1()} : Summary{};
}

LogSlot::Summary LogSlot::stored_summary() const {
    const std::unique_ptr<File> file = context_->files->open(path_, OpenMode::read);
    if (!file) {
        return {};
    }

    const Manifest manifest = read_manifest(*file).value_or(Manifest{});
    return {usage_of(file_bytes(file->status()), manifest.tally.items), manifest.tally, true,
            manifest.is_format1};
}

void LogSlot::set(std::shared_ptr<RecordLog> log, bool known) {
    const std::lock_guard lock{mutex_};
    log_.swap(log);
    known_ = known;
    is_followed_ = false;
    version_ = is_shared() ? context_->sharing->write_lock.version() : std::nullopt;
}

}  // namespace datacache::disk
