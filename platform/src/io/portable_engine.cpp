#include "platform/src/io/portable_engine.hpp"

#include "platform/internal/process.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache::platform {

PortableEngine::Queue::~Queue() {
    std::unique_lock lock{engine_->mutex_};
    if (is_linked()) {
        engine_->waiting_.erase(engine_->waiting_.iterator_to(*this));
    }
    for (; !unclaimed_.empty(); unclaimed_.pop()) {
        --engine_->unfinished_;
    }
    request_ended_.wait(lock, [this] { return running_ == 0; });
}

void PortableEngine::Queue::submit(IoRequest& request) noexcept {
    {
        const std::lock_guard lock{engine_->mutex_};
        if (unclaimed_.empty()) {
            engine_->waiting_.push_back(*this);
        }
        unclaimed_.push(request);
        ++engine_->unfinished_;
        engine_->start_worker_if_needed();
    }
    engine_->work_arrived_.notify_one();
}

IoRequest& PortableEngine::Queue::wait() noexcept {
    std::unique_lock lock{engine_->mutex_};

    // The caller works too, so that its queue moves even when every worker is busy with another.
    while (ended_.empty()) {
        if (unclaimed_.empty()) {
            request_ended_.wait(lock);
        } else {
            serve_one(lock);
        }
    }
    return ended_.pop();
}

void PortableEngine::Queue::serve_one(std::unique_lock<std::mutex>& lock) noexcept {
    IoRequest& request = unclaimed_.pop();
    ++running_;

    // The queue goes to the back of the line, so that queues take turns at the workers.
    engine_->waiting_.erase(engine_->waiting_.iterator_to(*this));
    if (!unclaimed_.empty()) {
        engine_->waiting_.push_back(*this);
    }

    lock.unlock();
    finish_blocking(request);
    lock.lock();

    // This notifies under the lock, since the queue may be destroyed as soon as nothing of it is running.
    --running_;
    --engine_->unfinished_;
    ended_.push(request);
    request_ended_.notify_one();
}

PortableEngine::~PortableEngine() {
    {
        const std::lock_guard lock{mutex_};
        stopping_ = true;
    }
    work_arrived_.notify_all();
    for (std::thread& worker : workers_) {
        worker.join();
    }
}

void PortableEngine::start_worker_if_needed() noexcept {
    if (workers_.size() >= unfinished_ || workers_.size() >= max_workers_) {
        return;
    }
    try {
        workers_.reserve(workers_.size() + 1);
        workers_.push_back(start_thread("datacache-io", [this] { work(); }));
    } catch (const std::exception&) {
        // The callers do what no worker takes, so having fewer workers is only slower.
    }
}

void PortableEngine::work() {
    std::unique_lock lock{mutex_};
    while (true) {
        work_arrived_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
        if (stopping_) {
            return;
        }
        waiting_.front().serve_one(lock);
    }
}

}  // namespace datacache::platform
