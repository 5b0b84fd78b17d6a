#include "memcache/src/read/read_ahead.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/read/reader.hpp"

namespace datacache::detail {
namespace {

constexpr std::size_t max_window_reads = 64;
constexpr std::uint64_t max_window_bytes = 8 << 20;
constexpr std::size_t objects_ahead = 4;

/// Raises the count to `end`, and returns what it was.
std::size_t advance(std::atomic<std::size_t>& count, std::size_t end) noexcept {
    std::size_t before = count;
    while (before < end && !count.compare_exchange_weak(before, end)) {
    }
    return before;
}

}  // namespace

struct ReadAhead::Job final : PrefetchJob {
    Job(std::span<const CacheId> all, std::uint32_t job_number)
        : PrefetchJob{all.size()}, ids{all.begin(), all.end()}, number{job_number} {}

    const std::vector<CacheId> ids;
    const std::uint32_t number;
    std::atomic<std::size_t> announced{0};  ///< How many of the ids the disk has been told to expect.
    std::atomic<std::size_t> started{
        0};  ///< How many it has been told to start reading, if they are objects.
};

ReadAhead::Job* ReadAhead::Task::job() const noexcept {
    return static_cast<Job*>(entry.job.get());
}

const CacheId& ReadAhead::Task::id() const noexcept {
    return request ? request->id : job()->ids[entry.index];
}

std::shared_ptr<PrefetchJob> ReadAhead::make_job(Core& core, std::span<const CacheId> ids) {
    return std::make_shared<Job>(ids, std::max(++core.prefetch_jobs, 1U));
}

Delay ReadAhead::step(Core& core) noexcept {
    ReadAhead reader{core};
    Delay delay = reader.read_window();
    while (reader.next_) {
        delay = reader.read_window();
    }
    return delay;
}

Delay ReadAhead::read_window() noexcept {
    core_.prefetcher->run_callbacks();
    if (!take_task()) {
        return std::nullopt;
    }

    try {
        const DiskAccess::Lease store{core_.disk};
        const auto queue = core_.disk.exists() ? store->open_read_queue() : nullptr;
        do {
            while (has_room() && take_task() && start(*next_, queue.get())) {
                next_.reset();
            }
            if (window_.size() > 1 && thread_count(core_.options) > 1) {
                core_.prefetcher->workers().wake();
            }
            if (!window_.empty()) {
                const disk::ReadRequest* const ended = &queue->wait();
                const auto read = std::ranges::find(window_, ended, [](const Read& r) { return &r.record; });
                window_bytes_ -= read->bytes;
                finish(window_, read);
            }
        } while (!window_.empty());
    } catch (...) {
        end_failed(*std::exchange(next_, std::nullopt));  // Only what comes before the first task can throw.
    }

    for (const auto& [job, error] : std::exchange(errors_, {})) {
        call_quietly(core_.options.on_error, error);
        core_.prefetcher->finish(*job, &PrefetchResult::failed);
    }
    return std::chrono::milliseconds{0};
}

bool ReadAhead::take_task() {
    if (next_) {
        return true;
    }

    Task task{.request = core_.requests->take_read(Urgency::normal, window_bytes_, window_.size())};
    if (!task.request) {
        task.entry = core_.prefetcher->take();
    }
    if (!task.request && !task.entry.job) {
        task.request = core_.requests->take_read(Urgency::low, window_bytes_, window_.size());
    }
    if (task.request || task.entry.job) {
        next_ = std::move(task);
    }
    return next_.has_value();
}

bool ReadAhead::has_room() {
    return window_.size() < max_window_reads &&
           window_bytes_ <= std::min(core_.parts->budget.capacity_bytes() / 8, max_window_bytes) /
                                thread_count(core_.options) &&
           errors_.empty() && !core_.prefetcher->has_callbacks_due();
}

bool ReadAhead::start(const Task& task, disk::ReadQueue* queue) {
    Table& table = core_.parts->table;
    Job* const job = task.job();
    try {
        if (job != nullptr) {
            announce(*job, task.entry.index);
        }
        while (job != nullptr || !task.request->done.is_complete()) {
            Location location = table.begin_read(task.id(), false, job != nullptr ? job->number : 0);
            if (location.is_own_read) {
                return start_read(task, std::move(location.read), *queue);
            }

            if (location.commit) {
                if (!window_.empty()) {
                    return false;
                }
                core_.parts->writes.await(location.commit->done);
                continue;
            }
            if (job != nullptr && (location.is_resident || location.read)) {
                core_.prefetcher->finish(*job, &PrefetchResult::resident);
            } else if (location.is_resident) {
                AnyRef found = hit_after_miss(core_, task.id(), Asker::request);
                if (!found) {
                    continue;
                }
                core_.requests->finish(*task.request, std::move(found));
            } else if (location.read && (task.request->loads || !location.read->is_load)) {
                core_.requests->follow(*location.read, task.request.get());
            } else {
                end_missing(task);
            }
            break;
        }
    } catch (...) {
        end_failed(task);
    }
    return true;
}

bool ReadAhead::start_read(const Task& task, std::shared_ptr<PendingRead> begun, disk::ReadQueue& queue) {
    Job* const job = task.job();
    const AllocationRequest request{
        .wait = job != nullptr ? WaitPolicy::for_writes : WaitPolicy::for_pins,
        .state = ItemState::reading,
        .prefetch_job = job != nullptr ? job->number : 0,
        .others_waiting = job != nullptr ? &core_.requests->open_count() : nullptr};
    std::list<Read> candidate;
    try {
        candidate.emplace_back(core_, task, begun, request);
    } catch (...) {
        const OwnedRead ends_the_read{core_, begun};  // Otherwise its slot would be left pointing at nothing.
        throw;
    }
    begun.reset();  // It will pin the result, and that pin must go with the Read.

    Read& read = candidate.front();
    if (!read.record.open()) {
        end_missing(task);
        return true;
    }

    // An object is read alone, since its handler may ask the cache for the window's other items.
    const bool is_object = !parse_array_type(read.record.info().type);
    read.bytes = read.record.info().payload_bytes;
    if (is_object && !window_.empty()) {
        return false;
    }
    if (!read.record.allocate(task.request ? task.request->type : TypeKey{},
                              window_.empty() ? request.wait : WaitPolicy::never)) {
        if (window_.empty()) {
            end_without_room(task);
        }
        return window_.empty();
    }

    if (is_object && job != nullptr && read.bytes >= MemorySource::large_bytes) {
        start_objects(*job, task.entry.index + 1);
    }
    if (read.record.start(queue)) {
        window_bytes_ += read.bytes;
        window_.splice(window_.end(), candidate);
    } else {
        finish(candidate, candidate.begin());
    }
    return true;
}

void ReadAhead::finish(std::list<Read>& reads, std::list<Read>::iterator read) noexcept {
    const Task task = std::move(read->task);
    AnyRef found;
    try {
        found = read->record.finish();
        if (!found) {
            read->record.error ? end_missing(task) : end_without_room(task);
        }
    } catch (...) {
        end_failed(task);
    }

    // The read's own pins go first, so that whoever is woken can evict the item.
    reads.erase(read);
    if (found && task.request) {
        core_.requests->finish(*task.request, std::move(found));
    } else if (std::exchange(found, {})) {
        core_.prefetcher->finish(*task.job(), &PrefetchResult::read);
    }
}

void ReadAhead::end_missing(const Task& task) noexcept {
    if (!task.request) {
        core_.prefetcher->finish(*task.job(), &PrefetchResult::missing);
    } else if (task.request->loads) {
        core_.requests->give_back(*task.request, true);
    } else {
        core_.parts->table.count(&Stats::misses);
        core_.requests->finish(*task.request, {});
    }
}

void ReadAhead::end_without_room(const Task& task) noexcept {
    task.job()->cancel();
    core_.prefetcher->finish(*task.job(), &PrefetchResult::skipped);
}

/// Call it while an exception is being handled.
void ReadAhead::end_failed(const Task& task) noexcept {
    if (task.request) {
        core_.requests->finish(*task.request, {}, Failure::current());
        return;
    }

    try {
        if (const Error error = current_error(ErrorCode::io_error); error.code() != ErrorCode::closed) {
            errors_.emplace_back(task.entry.job, error);
            return;
        }
    } catch (...) {
        // With no memory even for that, the rest cannot be read either.
    }
    end_without_room(task);
}

void ReadAhead::announce(Job& job, std::size_t index) {
    const std::size_t end = std::min(job.ids.size(), index + max_window_reads);
    for (std::size_t next = advance(job.announced, end); core_.disk.exists() && next < end; ++next) {
        if (const CacheId& id = job.ids[next]; core_.parts->table.locate(id).ask_disk) {
            core_.disk.store()->expect(id);
        }
    }
}

/// Objects are read one at a time, so the device starts on the next few while a handler has this one.
void ReadAhead::start_objects(Job& job, std::size_t index) {
    const std::size_t end = std::min(job.ids.size(), index + objects_ahead);
    for (std::size_t next = std::max(advance(job.started, end), index); next < end; ++next) {
        const CacheId& id = job.ids[next];
        try {
            const auto record =
                core_.parts->table.locate(id).ask_disk ? core_.disk.store()->open(id) : nullptr;
            if (record && !parse_array_type(record->info().type)) {
                record->read_ahead();
            }
        } catch (const Error&) {
            // It is reported when the id has its turn.
        }
    }
}

}  // namespace datacache::detail
