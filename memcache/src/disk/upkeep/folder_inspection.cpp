#include <algorithm>
#include <utility>

#include "memcache/src/disk/upkeep/inspection.hpp"

namespace datacache::disk {
namespace {

/// What was written between two steps may have been counted twice.
constexpr std::chrono::minutes remeasuring_delay{1};

/// Fewer files are cheap to read again for each expiry.
constexpr std::uint64_t min_scheduled_files = 256;

/// The first step measures this many at once, so that no write comes between them.
constexpr std::size_t segments_measured_together = 512;

class FolderInspection final : public Inspection {
public:
    FolderInspection(Context& context, Layouts& layouts, Condemned& condemned, ExpirySchedule& schedule,
                     DueFolder folder)
        : context_{&context},
          layouts_{&layouts},
          condemned_{&condemned},
          schedule_{&schedule},
          folder_{std::move(folder.folder)},
          scope_{folder.scope},
          group_{layouts.common().log_of(folder_)} {}

    bool step(std::size_t& budget) override {
        if (steps_++ == 0 && scope_ == Scope::everything) {
            begin_measuring();
        }
        for (; budget != 0 && measure_next(); --budget) {
        }
        if (is_measuring_) {
            erase_measured();
        }
        if (budget != 0 && std::exchange(is_measuring_, false)) {
            end_measuring();
        }
        while (budget != 0 && expiring_segment_ && !context_->read_only) {
            expire_segment(budget);
        }
        if (budget == 0) {
            return false;
        }

        // Erasing may have removed the folder, and then it needs no summary.
        if (log_due_ != never && context_->groups.find(folder_)) {
            context_->groups.expire_log_by(folder_, log_due_);
        }
        condemned_->erase_all();
        return true;
    }

    void repeat_by(Due due) override { context_->groups.inspect_by(folder_, due); }
    [[nodiscard]] std::uint64_t records_seen() const noexcept override { return records_seen_; }

private:
    void begin_measuring() {
        is_measuring_ = true;
        context_->groups.begin_measuring(folder_);
        usage_at_start_ = usage_now();

        const std::optional<platform::FileStatus> status = context_->files->status(folder_.path);
        if (!status || status->kind != FileKind::directory) {
            return;
        }

        group_->follow_writer();
        found_.usage = usage_of(status->disk_bytes, 0, 1) + group_->measure_catalog();
        found_.modified_ns = status->modified_ns;
        segments_ = group_->segments();
        measured_segment_ = 0;
        for (std::size_t count = 0; measured_segment_ && count < segments_measured_together; ++count) {
            measure_segment();
        }
        is_exact_ = !measured_segment_;

        files_ = context_->files->list(folder_.path);
        if (!context_->read_only) {
            segment_files_ = group_->has_folder() ? context_->files->list(group_->segments_path()) : nullptr;
            files_may_expire_ = context_->files->status(folder_.file(expiring_marker_name)).has_value();
            max_soonest_ = schedule_->make_room_for(folder_);
        }
    }

    /// Returns false if nothing is left to look at.
    bool measure_next() {
        if (measured_segment_) {
            measure_segment();
        } else if (files_) {
            const std::optional<platform::DirectoryEntry> entry = files_->next();
            entry ? look_at_file(*entry) : files_.reset();
        } else if (segment_files_) {
            const std::optional<platform::DirectoryEntry> entry = segment_files_->next();
            entry ? static_cast<void>(remove_if_abandoned(*context_, group_->segments_path(), *entry))
                  : segment_files_.reset();
        } else if (!format1_log_) {
            return false;
        } else if (const std::optional<LogWalker::Step> record = format1_log_->next(); !record) {
            format1_log_.reset();
        } else if (record->kind == LogWalker::Step::Kind::live) {
            ++records_seen_;
            found_.due = std::min(found_.due, expire_record(*context_, *condemned_, *record->header));
        }
        return true;
    }

    void measure_segment() {
        const std::uint64_t number = *measured_segment_;
        measured_segment_ = segments_->after(number);

        const std::shared_ptr<LogSlot> slot = group_->slot(number);
        const LogSlot::Summary segment = slot->summary();
        found_.usage += segment.usage;
        has_log_ |= segment.exists;
        if (context_->read_only) {
            return;
        }

        const bool may_expire = segment.tally.expiring_items != 0;
        group_->set_expiry_due(number, may_expire && !segment.is_format1 ? Due::min() : never);
        if (const auto log = may_expire && segment.is_format1 ? slot->get() : nullptr) {
            format1_log_ = log->walk();
        }
        if (segment.exists) {
            layouts_->common().compactor().consider(*group_, number, segment.tally);
        }
    }

    void look_at_file(const platform::DirectoryEntry& entry) {
        has_changed_folder_ |= remove_if_abandoned(*context_, folder_.path, entry);

        const std::optional<NumberPair> digest =
            entry.kind == FileKind::regular ? parse_record_file_name(entry.name) : std::nullopt;
        const auto status = digest ? context_->files->status(folder_.file(entry.name)) : std::nullopt;
        if (!status) {
            return;
        }

        found_.usage += usage_of(file_bytes(*status), 1);
        found_.has_files = true;
        const Lookup lookup =
            files_may_expire_ ? layouts_->distinct().read_file(folder_, entry.name) : Lookup{};
        if (lookup.is_found()) {
            ++records_seen_;
            note_expiry({expire_record(*context_, *condemned_, lookup.record.header), *digest});
        }
    }

    /// What this step found expired has been measured, so erasing it is no reason to measure again.
    void erase_measured() {
        const Usage before = usage_now();
        condemned_->erase_all();
        usage_at_start_ += usage_now() - before;
    }

    [[nodiscard]] Usage usage_now() const {
        return context_->groups.find(folder_).value_or(GroupSummary{}).usage;
    }

    void note_expiry(const Expiry& expiry) {
        if (expiry.due == never) {
            return;
        }

        soonest_.push_back(expiry);
        std::ranges::push_heap(soonest_, {}, &Expiry::due);
        if (soonest_.size() > std::max<std::size_t>(max_soonest_, 1)) {
            std::ranges::pop_heap(soonest_, {}, &Expiry::due);
            soonest_.pop_back();
        }
    }

    void schedule_expiries() {
        if (soonest_.empty()) {
            return;
        }

        // With a schedule, the next inspection comes with the last of these, and finds the later ones.
        if (max_soonest_ != 0 && records_seen_ >= min_scheduled_files) {
            found_.due = std::min(found_.due, soonest_.front().due);
            soonest_.shrink_to_fit();
            schedule_->add(folder_, std::move(soonest_));
        } else {
            found_.due = std::min(found_.due, std::ranges::min(soonest_, {}, &Expiry::due).due);
        }
    }

    void end_measuring() {
        schedule_expiries();
        GroupTable& groups = context_->groups;
        if (steps_ > 1 && (found_.has_files || !is_exact_) && usage_now() != usage_at_start_) {
            found_.due = std::min(found_.due, context_->time.due_after(remeasuring_delay));
        }
        groups.end_measuring(folder_, found_);
        if (has_changed_folder_) {
            groups.add(folder_, {});
        }

        if (!context_->read_only && group_->has_folder()) {
            group_->remove_obsolete();
            layouts_->common().compactor().consider_catalog(*group_);
        }

        const Usage usage = usage_now();
        if (usage.items <= 0 && !context_->read_only) {
            layouts_->prune(folder_);
        }

        // If the folder still exists, it holds only other programs' files, which the cache does not count.
        if (usage.items <= 0 && !has_log_ && !found_.has_files) {
            groups.forget(folder_);
        }
    }

    void expire_segment(std::size_t& budget) {
        const std::uint64_t number = *expiring_segment_;
        Due due = group_->expiry_due(number);
        if (due <= context_->time.steady()) {
            const std::shared_ptr<RecordLog> log = group_->slot(number)->get();
            due = log ? expire_by_index(*context_, *condemned_, *log, budget) : never;
            if (budget == 0) {
                return;
            }
            --budget;
            if (number == 0 || group_->segments()->contains(number)) {
                group_->set_expiry_due(number, due);
            }
        }

        log_due_ = std::min(log_due_, due);
        expiring_segment_ = group_->next(number);
    }

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;
    ExpirySchedule* schedule_;
    Folder folder_;
    Scope scope_;
    std::shared_ptr<GroupLog> group_;
    std::size_t steps_ = 0;

    // What is still to be looked at, in this order.
    std::shared_ptr<const SegmentList> segments_;
    std::optional<std::uint64_t> measured_segment_;
    std::unique_ptr<platform::DirectoryReader> files_;
    std::unique_ptr<platform::DirectoryReader> segment_files_;
    std::optional<LogWalker> format1_log_;  // Its index does not say what expires.
    std::optional<std::uint64_t> expiring_segment_ = 0;

    bool is_measuring_ = false;
    bool is_exact_ = true;
    bool files_may_expire_ = false;
    bool has_log_ = false;
    bool has_changed_folder_ = false;
    Usage usage_at_start_;
    Measurement found_;
    Due log_due_ = never;

    std::vector<Expiry> soonest_;  // Of the files. A heap, with the latest on top.
    std::size_t max_soonest_ = 0;
    std::uint64_t records_seen_ = 0;
};

}  // namespace

std::unique_ptr<Inspection> inspect_folder(Context& context, Layouts& layouts, Condemned& condemned,
                                           ExpirySchedule& schedule, DueFolder folder) {
    return std::make_unique<FolderInspection>(context, layouts, condemned, schedule, std::move(folder));
}

}  // namespace datacache::disk
