#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "memcache/src/read/record_read.hpp"

namespace datacache::detail {

/// A reading thread's work: it serves asynchronous requests and prefetches. It keeps a window of reads in
/// flight, and starts another as each ends. Only the window's ids are pending reads, so a `get` joins those
/// and overtakes the rest.
///
/// Before anything that may wait or call the user's code, it lets the window empty, since others may be
/// waiting for the reads in it.
class ReadAhead {
public:
    /// One thread keeps a device busy, unless it also has to decrypt what it reads.
    [[nodiscard]] static unsigned thread_count(const Options& options) noexcept {
        return options.cipher && options.load_threads > 1 ? 2 : 1;
    }

    /// A prefetch of these ids, to submit to the Prefetcher. Any thread may call this.
    [[nodiscard]] static std::shared_ptr<PrefetchJob> make_job(Core& core, std::span<const CacheId> ids);

    /// A thread's step: it works until its window is empty.
    [[nodiscard]] static Delay step(Core& core) noexcept;

private:
    struct Job;

    explicit ReadAhead(Core& core) noexcept : core_{core} {}

    /// An id to read, for a request or for an entry of a prefetch.
    struct Task {
        RequestQueue::Pointer request{};
        Prefetcher::Entry entry{};

        [[nodiscard]] Job* job() const noexcept;
        [[nodiscard]] const CacheId& id() const noexcept;
    };

    struct Read {
        Read(Core& core, Task started, std::shared_ptr<PendingRead> begun, AllocationRequest request) noexcept
            : task{std::move(started)}, owned{core, std::move(begun)}, record{core, owned, request} {}

        Task task;
        OwnedRead owned;
        RecordRead record;
        std::uint64_t bytes = 0;
    };

    [[nodiscard]] Delay read_window() noexcept;
    [[nodiscard]] bool take_task();
    [[nodiscard]] bool has_room();

    /// Deals with the next task. Returns false if that has to wait until the window is empty.
    [[nodiscard]] bool start(const Task& task, disk::ReadQueue* queue);
    [[nodiscard]] bool start_read(const Task& task, std::shared_ptr<PendingRead> begun,
                                  disk::ReadQueue& queue);
    void finish(std::list<Read>& reads, std::list<Read>::iterator read) noexcept;

    void end_missing(const Task& task) noexcept;
    void end_failed(const Task& task) noexcept;
    void end_without_room(const Task& task) noexcept;

    void announce(Job& job, std::size_t index);
    void start_objects(Job& job, std::size_t index);

    Core& core_;

    std::optional<Task> next_;
    std::list<Read> window_;
    std::uint64_t window_bytes_ = 0;

    /// Failed entries of prefetches, which end once Options::on_error has heard of them.
    std::vector<std::pair<std::shared_ptr<PrefetchJob>, Error>> errors_;
};

}  // namespace datacache::detail
