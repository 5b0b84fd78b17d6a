#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <list>
#include <memory>
#include <mutex>
#include <span>
#include <thread>
#include <vector>

#include "memcache/src/prefetch_job.hpp"
#include "memcache/src/reader.hpp"

namespace datacache::detail {

/// Reads jobs ahead, in order and in batches, on a thread that starts with the first of them.
/// Only a batch's ids are flights, so a `get` joins those and overtakes the rest.
class Prefetcher {
public:
    Prefetcher(Memory& memory, const Options& options, DiskAccess& disk, Publisher& publisher,
               RecordReader& records);
    ~Prefetcher() { stop(); }

    Prefetcher(const Prefetcher&) = delete;
    Prefetcher& operator=(const Prefetcher&) = delete;

    /// Throws Error (closed) once stopped.
    [[nodiscard]] std::shared_ptr<PrefetchJob> submit(std::span<const CacheId> ids);

    /// Whether `stop` could only wait for this thread.
    [[nodiscard]] bool waits_for_this_thread();

    /// Ends every job, and the thread.
    void stop() noexcept;

private:
    struct ReadAhead {
        ReadAhead(Memory& memory, Publisher& publisher) noexcept : pilot{memory, publisher} {}

        Pilot pilot;
        PendingRead read;
        Admission admission;
    };

    struct ReadBatch {
        std::list<ReadAhead> reads;
        std::vector<Error> errors;
        std::uint64_t bytes = 0;
        bool is_full = false;
        bool has_large_object = false;
    };

    void run() noexcept;
    [[nodiscard]] std::shared_ptr<PrefetchJob> next_job();
    void finish_cancelled_jobs();

    [[nodiscard]] bool is_resident(const CacheId& id);
    void announce(PrefetchJob& job);

    /// Objects are read one at a time, so the device starts on the next few while a handler has this one.
    void start_objects(PrefetchJob& job);

    /// Returns whether the job can go on.
    [[nodiscard]] bool read_batch(PrefetchJob& job);

    /// Deals with the job's next id, or returns false if it has to wait for another batch or for room.
    [[nodiscard]] bool add_next(PrefetchJob& job, ReadBatch& batch);
    [[nodiscard]] bool claim(PrefetchJob& job, Pilot& pilot, ReadBatch& batch);
    [[nodiscard]] bool land(PrefetchJob& job, ReadBatch& batch);

    Memory& memory_;
    const Options& options_;
    DiskAccess& disk_;
    Publisher& publisher_;
    RecordReader& records_;

    const std::shared_ptr<PrefetchThread> shared_ = std::make_shared<PrefetchThread>();
    std::mutex mutex_;
    std::condition_variable changed_;
    std::deque<std::shared_ptr<PrefetchJob>> jobs_;
    std::uint32_t last_job_number_ = 0;
    std::atomic<bool> ended_{false};
    std::atomic<bool> stopping_{false};
    std::thread thread_;
};

}  // namespace datacache::detail
