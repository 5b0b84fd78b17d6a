#include "memcache/src/disk/upkeep/inspection.hpp"

#include <utility>

namespace datacache::disk {
namespace {

/// A file written between two steps may have been counted twice.
constexpr std::chrono::minutes remeasuring_delay{1};

/// A shorter log is cheap to walk for each expiry.
constexpr std::uint64_t min_scheduled_log_items = 256;

}  // namespace

bool remove_if_abandoned(Context& context, const std::string& folder_path,
                         const platform::DirectoryEntry& entry) {
    const std::optional<std::uint32_t> session = parse_partial_file_name(entry.name);
    return session && *session != context.time.session() && entry.kind == FileKind::regular &&
           !context.read_only && context.files->remove_file(folder_path + '/' + entry.name);
}

Inspection::Inspection(Context& context, Layouts& layouts, Condemned& condemned, ExpirySchedule& schedule,
                       std::optional<Folder> folder)
    : context_{&context},
      layouts_{&layouts},
      condemned_{&condemned},
      schedule_{&schedule},
      folder_{std::move(folder)} {}

bool Inspection::step(std::size_t& budget) {
    if (steps_++ == 0) {
        folder_ ? begin_folder() : begin_blocks();
    }

    for (; budget != 0 && (files_ || log_); --budget) {
        if (files_) {
            const std::optional<platform::DirectoryEntry> entry = files_->next();
            entry ? look_at_file(*entry) : files_.reset();
        } else if (const std::optional<LogWalker::Step> record = log_->next(); !record) {
            log_.reset();
        } else if (record->kind == LogWalker::Step::Kind::live) {
            look_at_record(*record->header, record->position);
        }
    }
    if (!leftovers_.empty()) {
        layouts_->erase_from_blocks(std::exchange(leftovers_, {}));
    }
    if (files_ || log_) {
        return false;
    }

    schedule_expiries();
    folder_ ? end_folder() : end_blocks();
    condemned_->erase_all();
    return true;
}

void Inspection::begin_folder() {
    context_->groups.begin_measuring(*folder_);
    usage_at_start_ = context_->groups.find(*folder_).value_or(GroupSummary{}).usage;
    const std::optional<platform::FileStatus> status = context_->files->status(folder_->path);
    if (!status || status->kind != FileKind::directory) {
        return;
    }

    const std::shared_ptr<LogSlot> slot = layouts_->common().logs().slot(*folder_);
    const LogSlot::Summary log = slot->summary();
    found_.usage = usage_of(status->disk_bytes, 0, 1) + log.usage;
    found_.modified_ns = status->modified_ns;
    has_log_ = log.exists;
    files_ = context_->files->list(folder_->path);
    if (context_->read_only) {
        return;
    }

    is_untidy_ = log.exists && (log.tally.is_mostly_dead() || log.tally.items == 0);
    files_may_expire_ = context_->files->status(folder_->file(expiring_marker_name)).has_value();
    if (const std::shared_ptr<RecordLog> opened = log.tally.expiring_items != 0 ? slot->get() : nullptr) {
        log_ = opened->walk();
        begin_log(log.tally);
    }
}

void Inspection::begin_blocks() {
    layouts_->blocks_due() = never;
    if (const Tally tally = layouts_->blocked().measure();
        tally.expiring_items != 0 && !context_->read_only) {
        log_ = layouts_->blocked().walk();
        begin_log(tally);
    }
}

void Inspection::begin_log(const Tally& tally) {
    const std::size_t room = schedule_->make_room_for(folder_);
    max_soonest_ = tally.items >= min_scheduled_log_items ? at_most(tally.expiring_items, room) : 0;
    soonest_.reserve(max_soonest_ != 0 ? max_soonest_ + 1 : 0);
}

void Inspection::look_at_file(const platform::DirectoryEntry& entry) {
    has_changed_folder_ |= remove_if_abandoned(*context_, folder_->path, entry);
    const auto status = entry.kind == FileKind::regular && is_record_file_name(entry.name)
                            ? context_->files->status(folder_->file(entry.name))
                            : std::nullopt;
    if (!status) {
        return;
    }

    found_.usage += usage_of(file_bytes(*status), 1);
    found_.has_files = true;
    if (files_may_expire_) {
        if (const Lookup lookup = layouts_->distinct().read_file(*folder_, entry.name); lookup.is_found()) {
            look_at_record(lookup.record.header, std::nullopt);
        }
    }
}

void Inspection::look_at_record(const RecordHeader& header, std::optional<std::uint64_t> position) {
    ++records_seen_;
    const CacheId& id = header.info.id;
    const std::optional<std::chrono::milliseconds> time_left = context_->time.time_left(header);

    // The walk may be behind: the record can have been replaced since it was read.
    if (layouts_->blocked().is_leftover(header)) {
        if (layouts_->find(id, context_->directory.folder_of(id), Fetch::header).is_absent()) {
            leftovers_.push_back(id);
        }
    } else if (time_left == std::chrono::milliseconds::zero()) {
        condemned_->add_if_current(header, Condemned::Cause::expiry);
    } else if (time_left && position && max_soonest_ != 0) {
        note_expiry({due_after(context_->time, *time_left), *position});
    } else if (time_left) {
        found_.due = std::min(found_.due, due_after(context_->time, *time_left));
    }
}

void Inspection::note_expiry(const Expiry& expiry) {
    soonest_.push_back(expiry);
    std::ranges::push_heap(soonest_, {}, &Expiry::due);
    if (soonest_.size() > max_soonest_) {
        std::ranges::pop_heap(soonest_, {}, &Expiry::due);
        soonest_.pop_back();
    }
}

void Inspection::schedule_expiries() {
    // The next inspection comes with the last of these, and finds the later ones and any that have moved.
    if (!soonest_.empty()) {
        found_.due = std::min(found_.due, soonest_.front().due);
        schedule_->add(folder_, std::move(soonest_));
    }
}

void Inspection::end_folder() {
    GroupTable& groups = context_->groups;
    if (steps_ > 1 && found_.has_files &&
        groups.find(*folder_).value_or(GroupSummary{}).usage != usage_at_start_) {
        found_.due = std::min(found_.due, due_after(context_->time, remeasuring_delay));
    }
    groups.end_measuring(*folder_, found_);
    if (has_changed_folder_) {
        groups.add(*folder_, {});
    }

    if (is_untidy_) {
        layouts_->common().compact(*folder_);
    }
    const Usage usage = groups.find(*folder_).value_or(GroupSummary{}).usage;
    if (usage.items <= 0 && !context_->read_only) {
        layouts_->prune(*folder_);
    }

    // If the folder still exists, it holds only other programs' files, which the cache does not count.
    if (usage.items <= 0 && !has_log_ && !found_.has_files) {
        groups.forget(*folder_);
    }
}

void Inspection::end_blocks() {
    layouts_->blocks_due() = std::min(layouts_->blocks_due(), found_.due);
    layouts_->blocked().count_groups();
}

}  // namespace datacache::disk
