#include "memcache/src/prefetcher.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/report.hpp"
#include "platform/internal/process.hpp"

namespace datacache::detail {
namespace {

constexpr std::size_t max_batch_reads = 64;
constexpr std::uint64_t max_batch_read_bytes = 8 << 20;
constexpr std::size_t objects_ahead = 4;

Terms terms_for(const PrefetchJob& job, Patience patience) noexcept {
    return {.patience = patience, .state = ItemState::reading, .prefetch_job = job.number};
}

}  // namespace

Prefetcher::Prefetcher(Memory& memory, const Options& options, DiskAccess& disk, Publisher& publisher,
                       RecordReader& records)
    : memory_{memory}, options_{options}, disk_{disk}, publisher_{publisher}, records_{records} {
    shared_->waits = memory.waits;
}

std::shared_ptr<PrefetchJob> Prefetcher::submit(std::span<const CacheId> ids) {
    std::vector<CacheId> copied{ids.begin(), ids.end()};

    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    if (stopping_) {
        throw Error{ErrorCode::closed, "the cache is closed"};
    }
    if (!thread_.joinable()) {
        thread_ = platform::start_thread("datacache-ahead", [this] { run(); });
        shared_->id = thread_.get_id();
    }

    last_job_number_ = std::max(last_job_number_ + 1, 1U);
    jobs_.push_back(std::make_shared<PrefetchJob>(std::move(copied), last_job_number_, shared_));
    changed_.notify_all();
    return jobs_.back();
}

bool Prefetcher::waits_for_this_thread() {
    const std::lock_guard lock{mutex_};
    return thread_.joinable() && memory_.waits->would_deadlock(shared_->id);
}

void Prefetcher::stop() noexcept {
    {
        const std::lock_guard lock{mutex_};
        stopping_ = true;
        changed_.notify_all();
    }
    if (!thread_.joinable()) {
        return;
    }

    // It stays joinable until it has ended, for a callback that asks whether it may close the cache.
    std::unique_lock lock{mutex_};
    std::optional<Waits::Edge> edge;
    try {
        edge.emplace(*memory_.waits, shared_->id, ended_, "the prefetch thread");
    } catch (const Error&) {
        // `close` has asked waits_for_this_thread, and there is no other way to end.
    }
    changed_.wait(lock, [this] { return ended_.load(); });
    thread_.join();
}

void Prefetcher::run() noexcept {
    while (const std::shared_ptr<PrefetchJob> job = next_job()) {
        try {
            while (job->next < job->ids.size() && !job->is_cancelled() && !stopping_ && read_batch(*job)) {
                finish_cancelled_jobs();
            }
        } catch (...) {
            if (const Error error = current_error(ErrorCode::io_error); error.code() != ErrorCode::closed) {
                report(options_, error);
            }
        }
        job->finish();
    }
}

std::shared_ptr<PrefetchJob> Prefetcher::next_job() {
    std::unique_lock lock{mutex_};
    changed_.wait(lock, [this] { return stopping_ || !jobs_.empty(); });
    if (jobs_.empty()) {
        ended_ = true;
        changed_.notify_all();
        return nullptr;
    }

    std::shared_ptr<PrefetchJob> job = std::move(jobs_.front());
    jobs_.pop_front();
    return job;
}

void Prefetcher::finish_cancelled_jobs() {
    if (!shared_->has_cancelled_job.exchange(false)) {
        return;
    }

    std::vector<std::shared_ptr<PrefetchJob>> cancelled;
    {
        const InsideCache inside;
        const std::lock_guard lock{mutex_};
        cancelled.reserve(jobs_.size());
        for (std::shared_ptr<PrefetchJob>& job : jobs_) {
            if (job->is_cancelled()) {
                cancelled.push_back(std::move(job));
            }
        }
        std::erase(jobs_, nullptr);
    }
    for (const std::shared_ptr<PrefetchJob>& job : cancelled) {
        job->finish();
    }
}

bool Prefetcher::is_resident(const CacheId& id) {
    const Lock lock{memory_};
    return memory_.residents.index().find(id) != nullptr;
}

void Prefetcher::announce(PrefetchJob& job) {
    const std::size_t end = std::min(job.ids.size(), job.next + max_batch_reads);
    for (; disk_.exists() && job.announced < end; ++job.announced) {
        if (const CacheId& id = job.ids[job.announced]; !is_resident(id)) {
            disk_.store()->expect(id);
        }
    }
}

void Prefetcher::start_objects(PrefetchJob& job) {
    const std::size_t end = std::min(job.ids.size(), job.next + objects_ahead);
    for (job.started = std::max(job.started, job.next); job.started < end; ++job.started) {
        const CacheId& id = job.ids[job.started];
        try {
            const auto record = is_resident(id) ? nullptr : disk_.store()->open(id);
            if (record && !parse_array_type(record->info().type)) {
                record->read_ahead();
            }
        } catch (const Error&) {
            // It is reported when the id has its turn.
        }
    }
}

bool Prefetcher::read_batch(PrefetchJob& job) {
    ReadBatch batch;
    const std::size_t first = job.next;
    bool can_go_on = true;
    {
        const DiskAccess::Lease store{disk_};
        announce(job);
        for (std::size_t looked = 0; looked < max_batch_reads && job.next < job.ids.size(); ++looked) {
            if (batch.is_full || !add_next(job, batch)) {
                break;
            }
            ++job.next;
        }

        if (batch.has_large_object) {
            start_objects(job);
        }

        std::vector<PendingRead*> reads;
        for (ReadAhead& ahead : batch.reads) {
            reads.push_back(&ahead.read);
        }
        job.result.skipped += reads.size();  // Until each has landed, whatever is thrown.
        if (!reads.empty()) {
            records_.fill(*store, reads, terms_for(job, Patience::for_writes));
        }
        can_go_on = land(job, batch);
    }

    for (const Error& error : batch.errors) {
        report(options_, error);
    }
    return can_go_on && job.next > first;
}

bool Prefetcher::claim(PrefetchJob& job, Pilot& pilot, ReadBatch& batch) {
    const CacheId& id = job.ids[job.next];

    Lock lock{memory_};
    const Whereabouts where = locate(memory_, lock, disk_, id);
    batch.is_full = batch.bytes >= std::min(memory_.budget.capacity_bytes() / 8, max_batch_read_bytes);

    if (where.resident != nullptr || memory_.flights.find(id)) {
        if (where.resident != nullptr) {
            where.resident->prefetch_job = job.number;  // If an earlier job read it, this one spares it too.
        }
        ++job.result.resident;
        return false;
    }
    if (!where.ask_disk) {
        ++job.result.missing;
        return false;
    }

    pilot.begin(id, Flight::Kind::read);
    return true;
}

bool Prefetcher::add_next(PrefetchJob& job, ReadBatch& batch) {
    std::list<ReadAhead> candidate;
    ReadAhead& ahead = candidate.emplace_back(memory_, publisher_);
    if (!claim(job, ahead.pilot, batch)) {
        return true;
    }

    try {
        ahead.read.record = disk_.store()->open(job.ids[job.next]);
        if (!ahead.read.record) {
            ++job.result.missing;
            return true;
        }

        const disk::RecordInfo& info = ahead.read.record->info();
        ahead.admission = publisher_.prepare(info);
        ahead.admission.prefetch_job = job.number;

        // An object is read alone, since its handler may ask the cache for the batch's other items.
        // Nor does a batch wait for memory while it holds reads that someone may be waiting for.
        const bool is_object = !parse_array_type(info.type);
        const bool is_first = batch.reads.empty();
        const Terms terms = terms_for(job, is_first ? Patience::for_writes : Patience::none);
        if ((is_object && !is_first) || !records_.allocate(ahead.read, {}, terms)) {
            return false;
        }

        batch.bytes += info.payload_bytes;
        batch.is_full = batch.is_full || is_object;
        batch.has_large_object = is_object && info.payload_bytes >= MemorySource::large_bytes;
        batch.reads.splice(batch.reads.end(), candidate);
    } catch (const Error& error) {
        if (error.code() == ErrorCode::closed) {
            throw;
        }
        batch.errors.push_back(error);
        ++job.result.failed;
    }
    return true;
}

bool Prefetcher::land(PrefetchJob& job, ReadBatch& batch) {
    for (; !batch.reads.empty(); batch.reads.pop_front()) {
        ReadAhead& ahead = batch.reads.front();
        if (!ahead.read.error) {
            if (!ahead.pilot.land(ahead.admission, ahead.read.item, terms_for(job, Patience::for_writes))) {
                batch.reads.clear();
                return false;
            }
            ++job.result.read;
        } else if (ahead.read.error->code() == ErrorCode::damaged) {
            ++job.result.missing;
        } else {
            batch.errors.push_back(*ahead.read.error);
            ++job.result.failed;
        }
        --job.result.skipped;
    }
    return true;
}

}  // namespace datacache::detail
