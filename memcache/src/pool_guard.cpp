#include "memcache/src/pool_guard.hpp"

#include <utility>

#include "memcache/src/batch_writer.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/report.hpp"
#include "platform/internal/process.hpp"

namespace datacache::detail {
namespace {

constexpr std::chrono::milliseconds rest_after_failure{1000};

}  // namespace

PoolGuard::PoolGuard(Memory& memory, const Options& options, DiskAccess& disk, Reclaimer& reclaimer)
    : memory_{memory}, options_{options}, disk_{disk}, reclaimer_{reclaimer} {
    const Lock lock{memory_};
    thread_ = platform::start_thread("datacache-guard", [this] { run(); });
    memory_.writer_thread = thread_.get_id();
}

void PoolGuard::stop() noexcept {
    if (thread_.joinable()) {
        stopping_ = true;
        memory_.work.raise();
        thread_.join();

        const Lock lock{memory_};
        memory_.writer_thread = {};  // The system may give that id to another thread.
    }
}

void PoolGuard::run() noexcept {
    const auto attempt = [this](const auto& step) -> Delay {
        try {
            return step();
        } catch (...) {
            report(options_, current_error(ErrorCode::io_error));
            return rest_after_failure;
        }
    };

    while (!stopping_) {
        Delay next = attempt([this] { return write_batch(); });
        next = sooner(next, attempt([this] { return maintain_disk(); }));
        next = sooner(next, attempt([this] { return reclaimer_.tend(); }));
        memory_.work.wait(next);
    }
}

Delay PoolGuard::write_batch() {
    Batch batch;
    {
        const Lock lock{memory_};
        if (const Delay delay = memory_.writes.ready_in(); !delay || delay->count() > 0) {
            return delay;
        }
        batch = memory_.residents.take_batch();
    }

    {
        const InsideCache inside;
        BatchWriter{*disk_.store(), options_}.run(batch);
    }
    disk_changed_ = true;

    // Before the batch is finished, so that whoever a flush has thrown to finds on_error already told.
    report_failures(batch);

    const Lock lock{memory_};
    memory_.residents.finish_batch(batch);
    memory_.written.notify_all();
    return memory_.writes.ready_in();
}

void PoolGuard::report_failures(const Batch& batch) const noexcept {
    // A failing disk fails every write alike, and once is enough to hear of it.
    std::optional<ErrorCode> reported;
    const auto report_if_new = [&](const std::optional<Error>& error, bool is_its_own) {
        if (error && (is_its_own || std::exchange(reported, error->code()) != error->code())) {
            report(options_, *error);
        }
    };

    for (const Batch::GroupErasure& erasure : batch.groups) {
        report_if_new(erasure.error, false);
    }
    for (const Batch::Entry& entry : batch.entries) {
        if (entry.kind != ChangeKind::commit) {
            report_if_new(entry.error, entry.hopeless);
        }
    }
}

Delay PoolGuard::maintain_disk() {
    if (!disk_.exists()) {
        return std::nullopt;
    }

    const bool is_due = maintain_at_ && time_until(*maintain_at_).count() == 0;
    if (is_due || (!maintenance_failed_ && (disk_.take_maintenance_request() || disk_changed_))) {
        {
            const Lock lock{memory_};
            memory_.residents.apply_hits();  // So that a sweep knows which groups are in use.
        }

        const InsideCache inside;
        disk_changed_ = false;
        maintenance_failed_ = true;
        maintain_at_ = std::chrono::steady_clock::now() + rest_after_failure;

        const Delay delay = disk_.store()->maintain();
        maintenance_failed_ = false;
        maintain_at_ =
            delay ? std::optional{std::chrono::steady_clock::now() + capped(*delay)} : std::nullopt;
    }
    return maintain_at_ ? Delay{time_until(*maintain_at_)} : std::nullopt;
}

}  // namespace datacache::detail
