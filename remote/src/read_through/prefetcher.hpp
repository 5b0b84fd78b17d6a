#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include <datacache/read_through.hpp>

namespace datacache::remote {

/// Works through batches of keys, in order, on a bounded number of threads that start when first needed.
class Prefetcher {
public:
    using Ensure = std::function<Fetched(const std::string& key, const ReadOptions& options)>;

    Prefetcher(Ensure ensure, std::function<void(const Error&)> on_error, unsigned max_threads);
    ~Prefetcher() { close(); }

    Prefetcher(const Prefetcher&) = delete;
    Prefetcher& operator=(const Prefetcher&) = delete;

    [[nodiscard]] RemotePrefetch start(std::vector<std::string> keys, const ReadOptions& options);

    /// Skips what is queued, and waits for what is under way.
    void close();

    /// Throws Error (would_deadlock) if this thread is one that prefetches for `prefetcher`.
    static void refuse_own_thread(const Prefetcher* prefetcher);

private:
    using Count = std::size_t PrefetchResult::*;

    void work();
    [[nodiscard]] Count attempt(const std::string& key, const ReadOptions& options) const noexcept;

    const Ensure ensure_;
    const std::function<void(const Error&)> on_error_;
    const unsigned max_threads_;

    std::mutex mutex_;  // Taken before a batch's.
    std::condition_variable changed_;
    std::deque<std::shared_ptr<PrefetchBatch>> queue_;
    std::vector<std::thread> threads_;
    bool closed_ = false;
};

}  // namespace datacache::remote
