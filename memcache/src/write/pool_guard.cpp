#include "memcache/src/write/pool_guard.hpp"

#include <utility>

#include "memcache/src/disk/shared/sharing.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/write/batch_writer.hpp"

namespace datacache::detail {
namespace {

constexpr std::chrono::milliseconds rest_after_failure{1000};

/// Other caches learn this late of a hit, and this cache of one that has died.
constexpr std::chrono::milliseconds following_interval{200};

void announce(const Batch& batch, disk::ChangeJournal& journal) {
    for (const GroupErasure& erasure : batch.groups) {
        journal.add_group(erasure.group);
    }
    for (const Batch::Entry& entry : batch.entries) {
        if (entry.action != Action::none) {
            journal.add(entry.info.id);
        }
    }
}

void fail_batch(Batch& batch, const Error& error) noexcept {
    for (GroupErasure& erasure : batch.groups) {
        erasure.error = error;
    }
    for (Batch::Entry& entry : batch.entries) {
        if (entry.action != Action::none) {
            entry.error = error;
        }
    }
}

void post_stored(const Batch& batch, EventQueue& events) noexcept {
    for (const Batch::Entry& entry : batch.entries) {
        if (!entry.error && (entry.action == Action::write || entry.action == Action::commit)) {
            events.post(GroupEvent::Kind::stored, entry.info.id.group(), 1);
        }
    }
}

}  // namespace

template <class Step>
Delay PoolGuard::attempt(const Step& step) const noexcept {
    try {
        return parts_.writer_thread.is_stopping() ? std::nullopt : step();
    } catch (...) {
        call_quietly(options_.on_error, current_error(ErrorCode::io_error));
        return rest_after_failure;
    }
}

void PoolGuard::start() {
    if (disk_.is_writable()) {
        parts_.writer_thread.set_step([this] { return attempt([this] { return write_batch(); }); });
        parts_.writer_thread.start();
        parts_.writes.set_writer_thread(parts_.writer_thread.threads().front());
    }

    parts_.guard_thread.set_step([this] {
        Delay next = attempt([this] { return follow_others(); });
        next = sooner(next, attempt([this] { return maintain_disk(); }));
        return sooner(next, attempt([this] { return reclaimer_.tend(); }));
    });
    parts_.guard_thread.start();
}

void PoolGuard::stop() noexcept {
    parts_.writer_thread.stop();
    parts_.writes.close();
    parts_.guard_thread.stop();
}

Delay PoolGuard::write_batch() {
    if (const Delay delay = parts_.writes.ready_in(); !delay || delay->count() > 0) {
        return delay;
    }

    // table/following.cpp says why a shared directory's write lock covers the whole batch.
    disk::Sharing* const sharing = disk_.sharing();
    Registration turn;
    std::optional<Error> refusal;
    try {
        turn = sharing != nullptr ? sharing->take_turn() : Registration{};
    } catch (const Error& error) {
        refusal = error;
    }

    Batch batch = parts_.table.begin_batch();
    if (refusal) {
        fail_batch(batch, *refusal);
    } else if (sharing != nullptr) {
        run_announced(batch, sharing->changes);
    } else {
        run(batch);
    }

    // Before the batch is finished, so that whoever a flush has thrown to finds on_error already told.
    report_failures(batch);
    post_stored(batch, disk_.events());
    parts_.table.finish_batch(batch);
    disk_.request_maintenance();
    return parts_.writes.ready_in();
}

void PoolGuard::run(Batch& batch) const noexcept {
    const InsideCache inside;
    BatchWriter{*disk_.store(), options_}.run(batch);
}

void PoolGuard::run_announced(Batch& batch, disk::ChangeJournal& journal) const noexcept {
    try {
        announce(batch, journal);
        run(batch);
    } catch (...) {
        fail_batch(batch, current_error(ErrorCode::io_error));
    }
    journal.publish();
}

void PoolGuard::report_failures(const Batch& batch) const noexcept {
    // A failing disk fails every write alike, and once is enough to hear of it.
    std::optional<ErrorCode> reported;
    const auto report_if_new = [&](const std::optional<Error>& error, bool is_its_own) {
        if (error && (is_its_own || std::exchange(reported, error->code()) != error->code())) {
            call_quietly(options_.on_error, *error);
        }
    };

    for (const GroupErasure& erasure : batch.groups) {
        report_if_new(erasure.error, false);
    }
    for (const Batch::Entry& entry : batch.entries) {
        if (entry.action != Action::commit) {
            report_if_new(entry.error, entry.permanent_failure);
        }
    }
}

Delay PoolGuard::follow_others() {
    if (disk_.sharing() == nullptr) {
        return std::nullopt;
    }

    if (const auto now = std::chrono::steady_clock::now(); now >= follow_at_) {
        follow_at_ = now + following_interval;
        parts_.table.follow_others();
        parts_.table.apply_hits();
        const InsideCache inside;
        disk_.store()->follow_others();
    }
    return time_until(follow_at_);
}

Delay PoolGuard::maintain_disk() {
    disk_.events().report();

    const bool is_due = time_until(maintain_at_) == std::chrono::milliseconds{0};
    if (disk_.exists() && (is_due || (!maintenance_failed_ && disk_.take_maintenance_request()))) {
        parts_.table.apply_hits();  // So that a sweep knows which groups are in use.

        const InsideCache inside;
        maintenance_failed_ = true;
        maintain_at_ = std::chrono::steady_clock::now() + rest_after_failure;

        const Delay delay = disk_.store()->maintain();
        maintenance_failed_ = false;
        maintain_at_ =
            delay ? std::optional{std::chrono::steady_clock::now() + capped(*delay)} : std::nullopt;
    }
    return time_until(maintain_at_);
}

}  // namespace datacache::detail
