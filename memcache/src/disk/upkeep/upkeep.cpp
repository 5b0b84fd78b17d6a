#include "memcache/src/disk/upkeep/upkeep.hpp"

namespace datacache::disk {
namespace {

/// A crash forgets the reads of this long.
constexpr std::chrono::seconds saving_delay{30};

/// Other programs fill the disk without telling.
constexpr std::chrono::seconds free_space_interval{10};

constexpr std::int64_t groups_counted_per_ms = 4;
constexpr std::chrono::milliseconds min_counting_interval{200};

}  // namespace

std::optional<std::chrono::milliseconds> Upkeep::step() {
    condemned_->erase_all();
    if (context_->read_only) {
        return !scanner_->is_complete() && scanner_->step() ? std::optional{Due::zero()} : std::nullopt;
    }
    if ((scanner_->is_complete() && sweeper_->step()) || compact_one() || scanner_->step()) {
        return Due::zero();
    }
    run_timers();

    const Due now = context_->time.steady();
    const Due next = std::min({scanner_->next_due(), save_due_,
                               layouts_->blocked().has_changed_since_count() ? count_due_ : never,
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
            scanner_->step();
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

    // Writers could keep this going for ever, so it stops once it has freed as much as the disk held.
    for (std::uint64_t left = stored_bytes() + 1; left != 0; let_others_in()) {
        const std::uint64_t before = stored_bytes();
        if (!sweeper_->step() && !compact_one()) {
            return;
        }
        left = excess(left, std::max<std::uint64_t>(excess(before, stored_bytes()), 1));
    }
}

bool Upkeep::compact_one() {
    if (const std::optional<Folder> folder = layouts_->common().compact_next()) {
        layouts_->prune(*folder);
        return true;
    }
    return layouts_->blocked().tidy();
}

void Upkeep::run_timers() {
    const Due now = context_->time.steady();
    BlockedLayout& blocked = layouts_->blocked();
    if (blocked.has_changed_since_count() && now >= count_due_) {
        blocked.count_groups();
        count_due_ = now + min_counting_interval + Due{blocked.usage().groups / groups_counted_per_ms};
    }

    // A summary that is dropped takes its unsaved time with it.
    if (now >= save_due_) {
        save_due_ = never;
        save_uses();
    } else if (context_->groups.is_partial()) {
        save_group_uses();
    }
    if (save_due_ == never && (context_->groups.has_unsaved() || blocked.uses().has_unsaved())) {
        save_due_ = now + saving_delay;
    }
}

void Upkeep::save_uses() {
    save_group_uses();
    layouts_->blocked().save_uses();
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
