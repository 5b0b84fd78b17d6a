#include "memcache/src/disk/upkeep/expiry_schedule.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace datacache::disk {
namespace {

/// A shorter plan would save too few inspections to be worth its overhead.
constexpr std::size_t min_planned_expiries = 32;

}  // namespace

std::size_t ExpirySchedule::Plan::memory_bytes() const noexcept {
    return sizeof(Plan) + folder.path.size() + expiries.capacity() * sizeof(Expiry);
}

std::size_t ExpirySchedule::make_room_for(const Folder& folder) {
    const auto old =
        std::ranges::find_if(plans_, [&](const Plan& plan) { return plan.folder.path == folder.path; });
    if (old != plans_.end()) {
        erase(old);
    }

    // Half of what is left, so that other groups get a share.
    const std::size_t count = (capacity_bytes_ - bytes_) / 2 / sizeof(Expiry);
    return count >= min_planned_expiries ? count : 0;
}

void ExpirySchedule::add(Folder folder, std::vector<Expiry> expiries) {
    if (expiries.empty()) {
        return;
    }
    std::ranges::make_heap(expiries, std::greater{}, &Expiry::due);
    const Plan& plan = plans_.emplace_back(Plan{std::move(folder), std::move(expiries)});
    bytes_ += plan.memory_bytes();
    context_->memory += plan.memory_bytes();

    // The capacity may have fallen while the folder was being read.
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
    std::optional<Error> error;
    attempt(error, [&] {
        for (; budget != 0 && is_due(*plan); --budget) {
            take_next(*plan);
        }
    });

    if (error) {
        give_up(plan, now);
    } else if (plan->expiries.empty()) {
        erase(plan);
    }
    condemned_->erase_all();
    return true;
}

void ExpirySchedule::take_next(Plan& plan) {
    std::ranges::pop_heap(plan.expiries, std::greater{}, &Expiry::due);
    const NumberPair digest = plan.expiries.back().digest;
    plan.expiries.pop_back();

    const Lookup lookup = layouts_->distinct().read_file(plan.folder, record_file_name(digest));
    const std::optional<std::chrono::milliseconds> time_left =
        lookup.is_found() ? context_->time.time_left(lookup.record.header) : std::nullopt;
    if (time_left == std::chrono::milliseconds::zero()) {
        condemned_->add_if_current(lookup.record.header, Condemned::Cause::expiry);
    } else if (time_left) {
        plan.expiries.push_back({context_->time.due_after(*time_left), digest});
        std::ranges::push_heap(plan.expiries, std::greater{}, &Expiry::due);
    }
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
    const Folder folder = plan->folder;
    erase(plan);
    context_->groups.inspect_by(folder, due);
}

void ExpirySchedule::erase(Plans::iterator plan) noexcept {
    bytes_ -= plan->memory_bytes();
    context_->memory -= plan->memory_bytes();
    plans_.erase(plan);
}

}  // namespace datacache::disk
