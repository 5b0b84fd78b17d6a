#include "memcache/src/disk/upkeep/scanner.hpp"

#include <utility>

namespace datacache::disk {
namespace {

/// In files and records: a few milliseconds' work.
constexpr std::size_t step_budget = 512;
constexpr std::size_t folder_cost = 8;

constexpr std::uint64_t records_per_ms_of_rest = 16;
constexpr std::uint64_t records_without_rest = 4096;
constexpr std::chrono::minutes retry_delay{1};

}  // namespace

Scanner::Scanner(Context& context, Layouts& layouts, Condemned& condemned)
    : context_{&context}, layouts_{&layouts}, condemned_{&condemned}, schedule_{context, layouts, condemned} {
    restart();
}

bool Scanner::step() {
    std::size_t budget = step_budget;
    while (budget != 0 && (inspection_ || find_work(budget))) {
        if (inspection_) {
            continue_inspection(budget);
        }
    }
    return budget != step_budget;
}

void Scanner::step_while_busy() {
    for (std::size_t budget = step_budget; budget != 0 && is_busy();) {
        if (inspection_) {
            continue_inspection(budget);
        } else {
            find_work(budget);
        }
    }
}

Due Scanner::next_due() const {
    const GroupTable& groups = context_->groups;
    const Due inspection = std::min({groups.next_due(), groups.dropped_due(), layouts_->blocks_due()});
    return std::min(schedule_.next_due(), std::max(resting_until_, inspection));
}

void Scanner::finish() {
    while (stage_ != Stage::done) {
        step();
    }
}

void Scanner::queue_expiring() {
    for (std::vector<DueFolder> due; !(due = context_->groups.take_due(never - Due{1})).empty();) {
        for (DueFolder& folder : due) {
            waiting_.push_back({std::move(folder.folder), Scope::everything});
        }
    }
    if (layouts_->blocks_due() != never) {
        inspect_blocked_file(Scope::everything);
    }
    if (context_->groups.dropped_due() != never) {
        rescan();
    }
}

void Scanner::rescan() {
    if (stage_ == Stage::done) {
        context_->groups.begin_rescan();
        stage_ = Stage::permanent;
    }
}

void Scanner::stop() noexcept {
    inspection_.reset();
    schedule_.clear();
    reader_.reset();
    waiting_.clear();
    dead_folder_.clear();
}

void Scanner::restart() {
    stop();
    const bool is_empty = context_->directory.is_new();
    stage_ = is_empty ? Stage::done : Stage::dead_sessions;
    is_complete_ = is_empty;
    if (is_empty) {
        context_->groups.end_scan();
    }
}

bool Scanner::find_work(std::size_t& budget) {
    if (stage_ != Stage::done) {
        advance_scan(budget);
    } else if (!start_due() && !schedule_.step(budget)) {
        return false;
    }
    budget -= std::min(budget, folder_cost);
    return true;
}

void Scanner::advance_scan(std::size_t& budget) {
    switch (stage_) {
        case Stage::dead_sessions:
            return clear_dead_sessions(budget);
        case Stage::permanent:
            return scan_folders(Persistence::permanent, Stage::eternal);
        case Stage::eternal:
            return scan_folders(Persistence::eternal, Stage::temporary);
        case Stage::temporary:
            return scan_folders(Persistence::temporary, Stage::blocks);
        case Stage::blocks:
            stage_ = Stage::ending;
            return inspect_blocked_file(Scope::everything);
        default:
            stage_ = Stage::done;
            context_->groups.end_scan();
            is_complete_ = true;
    }
}

void Scanner::clear_dead_sessions(std::size_t& budget) {
    if (!dead_folder_.empty()) {
        std::string folder = std::exchange(dead_folder_, {});
        if (!context_->directory.remove_tree(folder, budget)) {
            dead_folder_ = std::move(folder);
        }
        return;
    }

    const std::optional<platform::DirectoryEntry> entry = next_entry(version_path, Stage::permanent);
    if (!entry || context_->read_only) {
        return;
    }
    std::string path = std::string{version_path} + '/' + entry->name;
    if (entry->kind == FileKind::directory && is_temporary_folder_name(entry->name) &&
        !context_->directory.is_live_temporary_folder(path)) {
        dead_folder_ = std::move(path);
    }
    remove_if_abandoned(*context_, version_path, *entry);
}

void Scanner::scan_folders(Persistence persistence, Stage next) {
    const auto entry = next_entry(context_->directory.base_path(persistence), next);
    std::optional<Folder> folder = entry ? context_->directory.folder_at(*entry, persistence) : std::nullopt;
    if (folder && !context_->groups.find(*folder).value_or(GroupSummary{}).measured) {
        inspect({std::move(*folder)});
    }
}

std::optional<platform::DirectoryEntry> Scanner::next_entry(const std::string& path, Stage next) {
    if (!reader_) {
        reader_ = context_->files->list(path);
    }
    std::optional<platform::DirectoryEntry> entry = reader_ ? reader_->next() : std::nullopt;
    if (!entry) {
        reader_.reset();
        stage_ = next;
    }
    return entry;
}

bool Scanner::start_due() {
    const Due now = context_->time.steady();
    if (waiting_.empty() && now >= resting_until_) {
        waiting_ = context_->groups.take_due(now);
    }

    if (!waiting_.empty()) {
        inspect(std::move(waiting_.back()));
        waiting_.pop_back();
    } else if (now >= std::max(resting_until_, layouts_->blocks_due())) {
        inspect_blocked_file(Scope::log_expiries);
    } else if (now >= std::max(resting_until_, context_->groups.dropped_due())) {
        resting_until_ = now + retry_delay;
        rescan();
    } else {
        return false;
    }
    return true;
}

void Scanner::inspect(DueFolder folder) {
    inspection_ = inspect_folder(*context_, *layouts_, *condemned_, schedule_, std::move(folder));
}

void Scanner::inspect_blocked_file(Scope scope) {
    inspection_ = inspect_blocks(*context_, *layouts_, *condemned_, scope);
}

void Scanner::continue_inspection(std::size_t& budget) {
    std::optional<Error> error;
    bool finished = true;
    attempt(error, [&] { finished = inspection_->step(budget); });
    if (!finished) {
        return;
    }

    const Due now = context_->time.steady();
    const std::uint64_t records = excess(inspection_->records_seen(), records_without_rest);
    resting_until_ =
        std::max(resting_until_, now + Due{static_cast<Due::rep>(records / records_per_ms_of_rest)});
    if (error) {
        inspection_->repeat_by(now + retry_delay);
    }
    inspection_.reset();
    rethrow(error);
}

}  // namespace datacache::disk
