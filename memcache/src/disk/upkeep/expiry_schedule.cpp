#include "memcache/src/disk/upkeep/expiry_schedule.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace datacache::disk {
namespace {

/// A shorter plan would save too few walks to be worth its overhead.
constexpr std::size_t min_planned_expiries = 32;

/// An earlier session's record ages by the date, which may run a little behind the steady clock.
constexpr std::chrono::seconds max_clock_lag{2};

}  // namespace

std::size_t ExpirySchedule::Plan::memory_bytes() const noexcept {
    return sizeof(Plan) + (folder ? folder->path.size() : 0) + expiries.capacity() * sizeof(Expiry);
}

std::size_t ExpirySchedule::make_room_for(const std::optional<Folder>& folder) {
    const auto old = std::ranges::find_if(plans_, [&](const Plan& plan) {
        return plan.folder && folder ? plan.folder->path == folder->path : !plan.folder && !folder;
    });
    if (old != plans_.end()) {
        erase(old);
    }

    // Half of what is left, so that other logs get a share.
    const std::size_t count = (capacity_bytes_ - bytes_) / 2 / sizeof(Expiry);
    return count >= min_planned_expiries ? count : 0;
}

void ExpirySchedule::add(std::optional<Folder> folder, std::vector<Expiry> expiries) {
    if (expiries.empty()) {
        return;
    }
    std::ranges::make_heap(expiries, std::greater{}, &Expiry::due);
    const Plan& plan = plans_.emplace_back(Plan{std::move(folder), std::move(expiries)});
    bytes_ += plan.memory_bytes();
    context_->memory += plan.memory_bytes();

    // The capacity may have fallen while the log was being walked.
    set_capacity(capacity_bytes_);
}

Due ExpirySchedule::next_due() const noexcept {
    Due due = never;
    for (const Plan& plan : plans_) {
        due = std::min(due, plan.expiries.front().due);
    }
    return due;
}

bool ExpirySchedule::step(std::size_t& budget) {
    const Due now = context_->time.steady();
    const auto is_due = [now](const Plan& plan) {
        return !plan.expiries.empty() && plan.expiries.front().due <= now;
    };
    const auto plan = std::ranges::find_if(plans_, is_due);
    if (plan == plans_.end()) {
        return false;
    }

    // After an error too, the inspection takes over, since it knows when to try again.
    bool matches = true;
    std::shared_ptr<RecordLog> log;
    std::optional<Error> error;
    attempt(error, [&] {
        log =
            plan->folder ? layouts_->common().logs().slot(*plan->folder)->get() : layouts_->blocked().index();
        for (; log && matches && budget != 0 && is_due(*plan); --budget) {
            matches = take_next(*plan, *log);
        }
    });
    if (error || !matches) {
        give_up(plan, now);
    } else if (!log || plan->expiries.empty()) {
        erase(plan);
    }
    condemned_->erase_all();
    return true;
}

bool ExpirySchedule::take_next(Plan& plan, const RecordLog& log) {
    std::ranges::pop_heap(plan.expiries, std::greater{}, &Expiry::due);
    const std::uint64_t position = plan.expiries.back().position;
    plan.expiries.pop_back();

    const std::optional<RecordHeader> header = log.header_at(position);
    if (!header || !header->live) {
        return header.has_value();
    }
    const std::optional<std::chrono::milliseconds> time_left = context_->time.time_left(*header);
    if (!time_left || *time_left > max_clock_lag) {
        return false;
    }

    if (*time_left == std::chrono::milliseconds::zero()) {
        condemned_->add_if_current(*header, Condemned::Cause::expiry);
    } else {
        plan.expiries.push_back({due_after(context_->time, *time_left), position});
        std::ranges::push_heap(plan.expiries, std::greater{}, &Expiry::due);
    }
    return true;
}

void ExpirySchedule::set_capacity(std::size_t bytes) {
    capacity_bytes_ = bytes;
    while (bytes_ > capacity_bytes_) {
        give_up(plans_.end() - 1, plans_.back().expiries.front().due);
    }
}

void ExpirySchedule::clear() noexcept {
    while (!plans_.empty()) {
        erase(plans_.end() - 1);
    }
}

void ExpirySchedule::give_up(Plans::iterator plan, Due due) {
    const std::optional<Folder> folder = plan->folder;
    erase(plan);
    if (folder) {
        context_->groups.inspect_by(*folder, due);
    } else {
        layouts_->blocks_due() = std::min(layouts_->blocks_due(), due);
    }
}

void ExpirySchedule::erase(Plans::iterator plan) noexcept {
    bytes_ -= plan->memory_bytes();
    context_->memory -= plan->memory_bytes();
    plans_.erase(plan);
}

}  // namespace datacache::disk
