#include "memcache/internal/prefetcher.hpp"

#include <utility>

#include "memcache/internal/errors.hpp"

namespace datacache {
namespace detail {

void PrefetchJob::cancel() noexcept {
    if (!owner_->fork_.is_inherited()) {
        Prefetcher::Jobs ended;
        const std::lock_guard lock{owner_->mutex_};
        owner_->skip_rest(*this, ended);
    }
}

PrefetchResult PrefetchJob::wait() {
    owner_->fork_.require_own_process();
    if (const std::lock_guard lock{owner_->mutex_}; callback_thread_ == std::this_thread::get_id()) {
        return result_;
    }
    done_.wait_interruptibly(*owner_->waits_, owner_->workers_.threads(), "the prefetch");
    return result_;
}

void PrefetchJob::on_done(Callback callback) {
    owner_->fork_.require_own_process();
    if (const std::lock_guard lock{owner_->mutex_}; unfinished_ > 0) {
        callbacks_.push_back(std::move(callback));
        return;
    }
    call_quietly(callback, result_);
}

void Prefetcher::fetch_with(std::function<PrefetchOutcome(PrefetchJob&, std::size_t)> fetch) {
    workers_.set_step([this, fetch = std::move(fetch)]() -> Delay {
        run_callbacks();
        const Entry entry = take();
        if (!entry.job) {
            return std::nullopt;
        }
        finish(*entry.job, fetch(*entry.job, entry.index));
        return std::chrono::milliseconds{0};
    });
}

void Prefetcher::submit(const std::shared_ptr<PrefetchJob>& job) {
    Jobs added{job};
    job->owner_ = shared_from_this();
    job->position_ = added.begin();
    workers_.start();

    if (const std::lock_guard lock{mutex_}; !closed_) {
        if (job->size_ == 0) {
            job->done_.complete();
        } else {
            queued_.splice(queued_.end(), added);
            workers_.wake();
        }
        return;
    }
    throw closed_error();
}

Prefetcher::Entry Prefetcher::take() noexcept {
    const std::lock_guard lock{mutex_};
    if (queued_.empty()) {
        return {};
    }

    Entry entry{queued_.front(), queued_.front()->next_++};
    if (entry.job->next_ == entry.job->size_) {
        finishing_.splice(finishing_.end(), queued_, queued_.begin());
    }
    if (!queued_.empty()) {
        workers_.wake();
    }
    return entry;
}

void Prefetcher::finish(PrefetchJob& job, PrefetchOutcome outcome) noexcept {
    Jobs ended;
    const std::lock_guard lock{mutex_};
    count(job, outcome, 1, ended);
}

void Prefetcher::skip_rest(PrefetchJob& job, Jobs& ended) noexcept {
    if (job.next_ < job.size_) {
        finishing_.splice(finishing_.end(), queued_, job.position_);
        count(job, &PrefetchResult::skipped, job.size_ - std::exchange(job.next_, job.size_), ended);
    }
}

void Prefetcher::count(PrefetchJob& job, PrefetchOutcome outcome, std::size_t entries, Jobs& ended) noexcept {
    job.result_.*outcome += entries;
    job.unfinished_ -= entries;
    if (job.unfinished_ > 0) {
        return;
    }

    if (job.callbacks_.empty()) {
        ended.splice(ended.end(), finishing_, job.position_);
        job.done_.complete();
    } else {
        due_.splice(due_.end(), finishing_, job.position_);
        workers_.wake();
    }
}

bool Prefetcher::has_callbacks_due() noexcept {
    const std::lock_guard lock{mutex_};
    return !due_.empty();
}

void Prefetcher::run_callbacks() noexcept {
    for (std::unique_lock lock{mutex_}; !due_.empty(); lock.lock()) {
        const std::shared_ptr<PrefetchJob> job = std::move(due_.front());
        due_.pop_front();
        job->callback_thread_ = std::this_thread::get_id();
        lock.unlock();

        for (const PrefetchJob::Callback& callback : std::exchange(job->callbacks_, {})) {
            call_quietly(callback, job->result_);
        }
        job->done_.complete();
    }
}

void Prefetcher::cancel_all() noexcept {
    Jobs ended;
    const std::lock_guard lock{mutex_};
    closed_ = true;
    while (!queued_.empty()) {
        skip_rest(*queued_.front(), ended);
    }
}

void Prefetcher::require_closable() const {
    const std::vector<std::thread::id> threads = workers_.threads();
    const std::atomic<bool> over{false};
    const Waits::Edge edge{*waits_, threads, over, "prefetching to end"};
}

void Prefetcher::close() noexcept {
    cancel_all();
    workers_.stop();
}

}  // namespace detail

void Prefetch::cancel() noexcept {
    if (job_) {
        job_->cancel();
    }
}

PrefetchResult Prefetch::wait() {
    return job_ ? job_->wait() : PrefetchResult{};
}

bool Prefetch::done() const noexcept {
    return !job_ || job_->is_done();
}

void Prefetch::on_done(std::function<void(const PrefetchResult&)> callback) {
    if (job_) {
        job_->on_done(std::move(callback));
    } else {
        detail::call_quietly(callback, PrefetchResult{});
    }
}

}  // namespace datacache
