#include "memcache/src/disk/upkeep/upkeep.hpp"

namespace datacache::disk {
namespace {

/// A crash forgets the reads of this long.
constexpr std::chrono::seconds saving_delay{30};

/// Other programs fill the disk without telling.
constexpr std::chrono::seconds free_space_interval{10};

}  // namespace

std::optional<std::chrono::milliseconds> Upkeep::step() {
    condemned_->erase_all();
    if (context_->read_only) {
        return !scanner_->is_complete() && scanner_->step() ? std::optional{Due::zero()} : std::nullopt;
    }
    if ((scanner_->is_complete() && sweeper_->step()) || layouts_->tidy() || scanner_->step()) {
        return Due::zero();
    }
    run_timers();

    const Due now = context_->time.steady();
    const Due next = std::min({scanner_->next_due(), save_due_, layouts_->next_due(),
                               sweeper_->watches_free_space() ? now + free_space_interval : never});
    return next == never ? std::nullopt : std::optional{std::max(next - now, Due::zero())};
}

void Upkeep::sweep(const std::function<ChangeLock()>& begin_step) {
    ChangeLock lock = begin_step();
    const auto let_others_in = [&] {
        lock.unlock();
        lock = begin_step();
    };
    const auto finish_inspections = [&] {
        while (scanner_->is_busy()) {
            scanner_->step_while_busy();
            let_others_in();
        }
    };
    const auto stored_bytes = [&] {
        const Totals totals = sweeper_->totals();
        return positive(totals.counted.bytes + totals.eternal.bytes);
    };

    finish_inspections();
    scanner_->queue_expiring();
    finish_inspections();
    condemned_->erase_all();

    bool has_tidied = false;
    const auto tidy = [&] {
        // Only a few compactions can wait at a time, and an inspection finds the next ones.
        const bool is_tidying = layouts_->tidy();
        has_tidied |= is_tidying;
        return is_tidying || (has_tidied && scanner_->step());
    };

    // Writers could keep this going for ever, so it stops once it has freed as much as the disk held.
    for (std::uint64_t left = stored_bytes() + 1; left != 0; let_others_in()) {
        const std::uint64_t before = stored_bytes();
        if (!sweeper_->step() && !tidy()) {
            layouts_->update_counts();
            return;
        }
        left = excess(left, std::max<std::uint64_t>(excess(before, stored_bytes()), 1));
    }
}

void Upkeep::run_timers() {
    const Due now = context_->time.steady();
    // A summary that is dropped takes its unsaved time with it.
    if (now >= save_due_) {
        save_due_ = never;
        save_uses();
    } else if (context_->groups.is_partial()) {
        save_group_uses();
    }
    if (save_due_ == never && (context_->groups.has_unsaved() || layouts_->has_unsaved_uses())) {
        save_due_ = now + saving_delay;
    }
}

void Upkeep::save_uses() {
    save_group_uses();
    layouts_->save_uses();
}

void Upkeep::save_group_uses() {
    // Readers go on touching groups meanwhile, so this stops after as many as there are.
    std::uint64_t left = positive(context_->groups.totals().counted.groups) + 1;
    for (std::vector<GroupSummary> some; left != 0 && !(some = context_->groups.take_unsaved()).empty();) {
        left = excess(left, scanner_->is_complete() ? some.size() : 0);
        for (const GroupSummary& group : some) {
            // The time is only a hint, and the folder may have gone.
            std::optional<Error> harmless;
            attempt(harmless, [&] {
                context_->files->set_modified(group.folder.path, context_->time.to_date(group.last_used));
            });
        }
    }
}

}  // namespace datacache::disk
