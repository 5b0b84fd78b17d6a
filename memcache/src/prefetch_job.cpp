#include "memcache/src/prefetch_job.hpp"

#include <utility>

namespace datacache {
namespace detail {
namespace {

void call_quietly(const PrefetchJob::Callback& callback, const PrefetchResult& result) noexcept {
    try {
        callback(result);
    } catch (...) {
        // As documented: it has nowhere to go.
    }
}

}  // namespace

void PrefetchJob::cancel() noexcept {
    cancelled_ = true;
    thread_->has_cancelled_job = true;
}

PrefetchResult PrefetchJob::wait() {
    std::unique_lock lock{mutex_};
    const bool in_own_callback = has_result_ && std::this_thread::get_id() == thread_->id;
    if (!done_ && !in_own_callback) {
        const Waits::Edge edge{*thread_->waits, thread_->id, done_, "the prefetch"};
        finished_.wait(lock, [this] { return is_done(); });
    }
    return result;
}

void PrefetchJob::on_done(Callback callback) {
    if (const std::lock_guard lock{mutex_}; !has_result_) {
        callbacks_.push_back(std::move(callback));
        return;
    }
    call_quietly(callback, result);
}

void PrefetchJob::finish() noexcept {
    result.skipped += ids.size() - next;
    std::vector<CacheId>{}.swap(ids);

    std::unique_lock lock{mutex_};
    has_result_ = true;
    std::vector<Callback> callbacks = std::move(callbacks_);
    lock.unlock();

    for (const Callback& callback : callbacks) {
        call_quietly(callback, result);
    }
    callbacks.clear();

    lock.lock();
    done_ = true;
    finished_.notify_all();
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
        detail::call_quietly(callback, {});
    }
}

}  // namespace datacache
