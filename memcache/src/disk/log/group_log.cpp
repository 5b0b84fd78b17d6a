#include "memcache/src/disk/log/group_log.hpp"

#include <algorithm>

namespace datacache::disk {
namespace {

constexpr std::size_t group_log_bytes = 512;

/// Its number in the list, and when its next record expires.
constexpr std::size_t listed_segment_bytes = 24;

}  // namespace

GroupLog::GroupLog(Context& context, LogCache& logs, Folder folder)
    : context_{&context},
      logs_{&logs},
      folder_{std::move(folder)},
      first_path_{folder_.file(common_file_name)},
      segments_path_{folder_.file(segments_folder_name)} {}

GroupLog::~GroupLog() {
    context_->memory -= charged_bytes_;
}

std::string GroupLog::path_of(std::uint64_t number) const {
    return number == 0 ? first_path_ : segments_path_ + '/' + segment_file_name(number);
}

std::string GroupLog::path_of(const CatalogName& name) const {
    return segments_path_ + '/' + catalog_file_name(name);
}

std::shared_ptr<const SegmentList> GroupLog::segments() {
    const std::lock_guard lock{mutex_};
    load_if_outdated();
    return list_;
}

std::shared_ptr<LogSlot> GroupLog::slot(std::uint64_t number) {
    return number == 0 ? logs_->slot(first_path_, folder_.is_durable())
                       : logs_->slot(path_of(number), folder_.is_durable());
}

bool GroupLog::has_folder() {
    static_cast<void>(segments());
    const std::lock_guard lock{mutex_};
    return seen_.kind == FileKind::directory;
}

bool GroupLog::follow_writer() {
    if (!context_->read_only && !is_shared()) {
        return false;
    }

    const std::lock_guard lock{mutex_};
    if (is_shared() && version()) {
        return load_if_outdated();
    }

    const platform::FileStatus now = folder_status();
    bool has_changed = !list_ || progress() != list_progress_ || now.identity != seen_.identity ||
                       now.modified_ns != seen_.modified_ns;

    // The folder's time is coarse, so a change may not have moved it.
    if (!has_changed && now.kind == FileKind::directory) {
        has_changed = context_->files->status(path_of(list_->next_number())) ||
                      (!list_->numbers.empty() && !context_->files->status(path_of(list_->numbers.back())));
    }
    if (has_changed) {
        load();
    }
    return has_changed;
}

void GroupLog::forget() {
    const std::lock_guard lock{mutex_};
    list_ = nullptr;
}

void GroupLog::distrust(const CatalogName& name) {
    follow_writer();
    change_list([&](SegmentList& list) {
        if (std::erase_if(list.catalog, [&](const CatalogFile& file) { return file.name == name; }) != 0) {
            list.obsolete.push_back(name);
        }
    });
    if (!context_->read_only) {
        context_->groups.inspect_by(folder_, context_->time.steady());
        context_->wake();
    }
}

std::optional<std::uint64_t> GroupLog::next(std::optional<std::uint64_t> number) {
    if (!number) {
        return 0;
    }
    follow_writer();
    return segments()->after(*number);
}

void GroupLog::settle() {
    context_->directory.settle_if_changed(segments_path_);
    context_->directory.settle_if_changed(folder_.path);
}

OpenSegment GroupLog::open(std::uint64_t number) {
    logs_->limit_unsettled();
    OpenSegment segment{number, slot(number)};
    const std::shared_ptr<RecordLog> known = segment.slot->get();
    segment.log = segment.slot->get_for_change();
    segment.before = segment.log ? segment.log->usage() : Usage{};
    if (segment.log != known) {
        context_->groups.inspect_by(folder_, context_->time.steady());
    }
    return segment;
}

OpenSegment GroupLog::open_to_append(std::uint64_t record_bytes, std::uint64_t from) {
    const std::shared_ptr<const SegmentList> list = segments();
    OpenSegment segment;
    if (const std::optional<std::uint64_t> growing = list->growing(); growing && *growing >= from) {
        segment = open(*growing);
    }
    if (segment.log && has_room(segment.log->size_bytes(), record_bytes)) {
        return segment;
    }

    const bool is_first = segment.slot && segment.number == 0 && !segment.log;
    if (!is_first) {
        const std::uint64_t number = std::max(from, list->next_number());
        segment = {number, slot(number)};
        if (list->numbers.empty() || folder_status().kind != FileKind::directory) {
            context_->directory.changed(folder_.path);
            context_->files->make_directory(segments_path_);
            count_folder();
        }

        // A reader may remember an earlier segment of this number, and must not open the new one by itself.
        static_cast<void>(segment.slot->get());
    }
    segment.log = RecordLog::create(*context_, segment.slot->path(), folder_.is_durable());
    return segment;
}

bool GroupLog::has_room(std::uint64_t segment_length, std::uint64_t record_bytes) const noexcept {
    return segment_length + record_bytes / 2 <= context_->reserve.segment_limit();
}

void GroupLog::committed(const OpenSegment& segment) {
    if (!segment.log->is_named()) {
        return;
    }

    segment.slot->take_if_named(segment.log);
    const bool is_new = segment.number != 0 && !segments()->contains(segment.number);
    if (is_new) {
        try {
            change_list([&](SegmentList& list) { list.numbers.push_back(segment.number); });
        } catch (const std::bad_alloc&) {
            forget();
            throw;
        }
    }

    std::optional<Error> left_for_inspection;
    attempt(left_for_inspection, [&] {
        context_->groups.add(folder_, segment.log->usage() - segment.before);
        if (is_new) {
            count_folder();
        }
    });
}

Usage GroupLog::remove(std::uint64_t number) {
    const std::shared_ptr<LogSlot> segment = slot(number);
    const Usage usage = segment->summary().usage;
    segment->remove();
    if (usage != Usage{}) {
        context_->groups.add(folder_, -usage);
    }
    unlist(number);
    return usage;
}

void GroupLog::rewrite(std::uint64_t number) {
    const std::shared_ptr<LogSlot> segment = slot(number);
    const Usage before = segment->summary().usage;

    std::optional<Error> error;
    attempt(error, [&] { segment->compact(); });
    const LogSlot::Summary after = segment->summary();
    context_->groups.add(folder_, after.usage - before);
    rethrow(error);
    if (!after.exists) {
        unlist(number);
    }
}

void GroupLog::unlist(std::uint64_t number) {
    std::erase_if(expiry_dues_, [&](const auto& due) { return due.first == number; });
    if (number != 0) {
        change_list([&](SegmentList& list) { std::erase(list.numbers, number); });
    }
    settle();
    remove_obsolete();
}

void GroupLog::add_to_catalog(PartialFile& file, const CatalogName& name) {
    const Usage usage = usage_of(file_bytes(file.file()->status()));
    file.rename_to(path_of(name));
    context_->groups.add(folder_, usage);
    try {
        change_list([&](SegmentList& list) { list.catalog.push_back({name, context_->pages.new_owner()}); });
    } catch (const std::bad_alloc&) {
        forget();
        throw;
    }
    count_folder();
}

void GroupLog::remove_obsolete() {
    const std::shared_ptr<const SegmentList> list = segments();
    FileSystem& files = *context_->files;
    for (const CatalogName& name : list->obsolete) {
        const std::string path = path_of(name);
        if (const auto status = files.status(path); status && files.remove_file(path)) {
            context_->groups.add(folder_, -usage_of(file_bytes(*status)));
        }

        context_->directory.changed(segments_path_);
        change_list([&](SegmentList& changed) { std::erase(changed.obsolete, name); });
    }

    // A file that came back after a crash would miss what has been appended to its segments since.
    settle();
    if (list->numbers.empty() && has_folder()) {
        files.remove_directory(segments_path_);
        count_folder();
    }
}

Usage GroupLog::measure_catalog() {
    const std::shared_ptr<const SegmentList> list = segments();
    if (!has_folder()) {
        return {};
    }

    std::uint64_t bytes = folder_status().disk_bytes;
    const auto add = [&](const CatalogName& name) {
        bytes += file_bytes(context_->files->status(path_of(name)).value_or(platform::FileStatus{}));
    };
    std::ranges::for_each(list->catalog, add, &CatalogFile::name);
    std::ranges::for_each(list->obsolete, add);
    return usage_of(bytes);
}

Due GroupLog::expiry_due(std::uint64_t number) const {
    if (version() != expiry_version_) {
        return Due::min();
    }
    const auto found = std::ranges::lower_bound(expiry_dues_, std::pair{number, Due::min()});
    return found != expiry_dues_.end() && found->first == number ? found->second : Due::min();
}

void GroupLog::set_expiry_due(std::uint64_t number, Due due) {
    if (const auto now = version(); std::exchange(expiry_version_, now) != now) {
        expiry_dues_.clear();
    }

    const auto found = std::ranges::lower_bound(expiry_dues_, std::pair{number, Due::min()});
    if (found != expiry_dues_.end() && found->first == number) {
        found->second = due;
    } else if (due != Due::min()) {
        expiry_dues_.emplace(found, number, due);
    }
}

std::optional<std::uint64_t> GroupLog::version() const {
    return is_shared() ? context_->sharing->write_lock.version() : 0;
}

std::uint64_t GroupLog::progress() const noexcept {
    return is_shared() ? context_->sharing->write_lock.progress() : 0;
}

bool GroupLog::load_if_outdated() {
    const std::optional<std::uint64_t> now = version();
    const bool is_outdated = !list_ || (now && now != list_version_);
    if (is_outdated) {
        load();
    }
    return is_outdated;
}

void GroupLog::load() {
    const std::optional<std::uint64_t> before = version();
    const std::uint64_t progress_before = progress();

    // The time is taken first, so that a change during the listing is seen later.
    const platform::FileStatus status = folder_status();
    set_list(status.kind == FileKind::directory ? SegmentList::read(*context_, segments_path_)
                                                : SegmentList{});
    seen_ = status;
    list_version_ = before;
    list_progress_ = progress_before;
}

void GroupLog::change_list(const std::function<void(SegmentList&)>& change) {
    const std::lock_guard lock{mutex_};
    load_if_outdated();

    SegmentList list = *list_;
    change(list);
    set_list(std::move(list));
}

void GroupLog::set_list(SegmentList list) {
    list.arrange();
    list_ = std::make_shared<const SegmentList>(std::move(list));
    const std::size_t bytes = group_log_bytes + list_->numbers.size() * listed_segment_bytes +
                              list_->places.size() * sizeof(SegmentList::Place);
    context_->memory += bytes;
    context_->memory -= std::exchange(charged_bytes_, bytes);
}

void GroupLog::count_folder() {
    const platform::FileStatus now = folder_status();
    std::unique_lock lock{mutex_};
    const Usage change = usage_of(now.disk_bytes) - usage_of(std::exchange(seen_, now).disk_bytes);
    lock.unlock();

    if (change != Usage{}) {
        context_->groups.add(folder_, change);
    }
}

platform::FileStatus GroupLog::folder_status() const {
    const std::optional<platform::FileStatus> status = context_->files->status(segments_path_);
    return status && status->kind == FileKind::directory ? *status : platform::FileStatus{};
}

}  // namespace datacache::disk
