#include "remote/src/read_through/prefetcher.hpp"

#include <utility>

#include "platform/internal/process.hpp"
#include "remote/src/read_through/report.hpp"

namespace datacache {
namespace remote {
namespace {

thread_local const Prefetcher* prefetcher_of_this_thread = nullptr;

}  // namespace

class PrefetchBatch {
public:
    PrefetchBatch(const Prefetcher& owner, std::vector<std::string> keys, ReadOptions options)
        : owner_{&owner}, keys_{std::move(keys)}, options_{std::move(options)}, unfinished_{keys_.size()} {}

    [[nodiscard]] const ReadOptions& options() const noexcept { return options_; }

    /// Null once every key has been taken.
    [[nodiscard]] const std::string* take() {
        const std::lock_guard lock{mutex_};
        return next_ < keys_.size() ? &keys_[next_++] : nullptr;
    }

    void finish(std::size_t PrefetchResult::* count) {
        const std::lock_guard lock{mutex_};
        add(count, 1);
    }

    void cancel() {
        const std::lock_guard lock{mutex_};
        add(&PrefetchResult::skipped, keys_.size() - std::exchange(next_, keys_.size()));
    }

    [[nodiscard]] bool done() {
        const std::lock_guard lock{mutex_};
        return unfinished_ == 0;
    }

    PrefetchResult wait() {
        std::unique_lock lock{mutex_};
        if (unfinished_ > 0) {
            Prefetcher::refuse_own_thread(owner_);
        }
        ended_.wait(lock, [this] { return unfinished_ == 0; });
        return result_;
    }

private:
    void add(std::size_t PrefetchResult::* count, std::size_t keys) {
        result_.*count += keys;
        unfinished_ -= keys;
        if (unfinished_ == 0) {
            ended_.notify_all();
        }
    }

    const Prefetcher* const owner_;  // Only compared: it may be gone.
    const std::vector<std::string> keys_;
    const ReadOptions options_;

    std::mutex mutex_;
    std::condition_variable ended_;
    std::size_t next_ = 0;
    std::size_t unfinished_;
    PrefetchResult result_;
};

Prefetcher::Prefetcher(Ensure ensure, std::function<void(const Error&)> on_error, unsigned max_threads)
    : ensure_{std::move(ensure)}, on_error_{std::move(on_error)}, max_threads_{max_threads} {}

RemotePrefetch Prefetcher::start(std::vector<std::string> keys, const ReadOptions& options) {
    const std::lock_guard lock{mutex_};
    if (closed_) {
        throw Error{ErrorCode::closed, "the ReadThrough is closed"};
    }
    threads_.reserve(max_threads_);
    for (std::size_t i = 0; i < keys.size() && threads_.size() < max_threads_; ++i) {
        threads_.push_back(platform::start_thread("dc-fetch", [this] { work(); }));
    }
    queue_.push_back(std::make_shared<PrefetchBatch>(*this, std::move(keys), options));
    changed_.notify_all();
    return RemotePrefetch{queue_.back()};
}

void Prefetcher::close() {
    std::unique_lock lock{mutex_};
    closed_ = true;
    for (const std::shared_ptr<PrefetchBatch>& batch : std::exchange(queue_, {})) {
        batch->cancel();
    }
    std::vector<std::thread> threads = std::exchange(threads_, {});
    changed_.notify_all();
    lock.unlock();

    for (std::thread& thread : threads) {
        thread.join();
    }
}

void Prefetcher::refuse_own_thread(const Prefetcher* prefetcher) {
    if (prefetcher_of_this_thread == prefetcher) {
        throw Error{ErrorCode::would_deadlock, "a prefetching thread cannot wait for prefetching to end"};
    }
}

void Prefetcher::work() {
    prefetcher_of_this_thread = this;
    std::unique_lock lock{mutex_};
    for (;;) {
        changed_.wait(lock, [this] { return closed_ || !queue_.empty(); });
        if (closed_) {
            return;
        }

        const std::shared_ptr<PrefetchBatch> batch = queue_.front();
        if (const std::string* const key = batch->take()) {
            lock.unlock();
            batch->finish(attempt(*key, batch->options()));
            lock.lock();
        } else {
            queue_.pop_front();
        }
    }
}

Prefetcher::Count Prefetcher::attempt(const std::string& key, const ReadOptions& options) const noexcept {
    try {
        const Fetched fetched = ensure_(key, options);
        if (fetched.status == Fetched::Status::not_found) {
            return &PrefetchResult::missing;
        }
        return fetched.downloaded ? &PrefetchResult::read : &PrefetchResult::resident;
    } catch (const Error& error) {
        if (error.code() == ErrorCode::closed) {
            return &PrefetchResult::skipped;
        }
        report(on_error_, error.code(), error.what());
    } catch (const std::exception& error) {
        report(on_error_, ErrorCode::remote_error, error.what());
    } catch (...) {
        report(on_error_, ErrorCode::remote_error, "the source threw");
    }
    return &PrefetchResult::failed;
}

}  // namespace remote

void RemotePrefetch::cancel() noexcept {
    if (batch_) {
        batch_->cancel();
    }
}

PrefetchResult RemotePrefetch::wait() {
    return batch_ ? batch_->wait() : PrefetchResult{};
}

bool RemotePrefetch::done() const noexcept {
    return !batch_ || batch_->done();
}

}  // namespace datacache
