// The portable engine: blocking calls, made by the caller and by a few workers at once.

#include <algorithm>
#include <condition_variable>
#include <list>
#include <mutex>
#include <thread>
#include <vector>

#include "platform/internal/process.hpp"
#include "platform/src/io/engine.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache::platform {
namespace {

/// With the caller, eight requests are in flight: enough to keep a solid-state disk busy.
constexpr std::size_t max_io_workers = 7;

class PortableEngine final : public IoEngine {
public:
    PortableEngine() { workers_.reserve(max_io_workers); }

    ~PortableEngine() override {
        {
            const std::lock_guard lock{mutex_};
            stopping_ = true;
        }
        work_arrived_.notify_all();
        for (std::thread& worker : workers_) {
            worker.join();
        }
    }

    void run(std::span<IoRequest> requests, const OnRequestDone& on_done) override {
        Batch batch{.unclaimed = requests};
        batch.ended.reserve(requests.size());

        std::unique_lock lock{mutex_};
        waiting_.push_back(&batch);
        rouse_workers(std::min(requests.size() - 1, max_io_workers));

        // The caller works too, so its batch moves even when every worker is busy with another.
        for (std::size_t reported = 0; reported < requests.size();) {
            if (reported < batch.ended.size()) {
                IoRequest& request = *batch.ended[reported++];
                lock.unlock();
                on_done(request);
                lock.lock();
            } else if (!batch.unclaimed.empty()) {
                serve_one(batch, lock);
            } else {
                batch.progress.wait(lock);
            }
        }
    }

private:
    struct Batch {
        std::span<IoRequest> unclaimed;
        std::vector<IoRequest*> ended{};
        std::condition_variable progress{};
    };

    void rouse_workers(std::size_t count) noexcept {
        try {
            while (workers_.size() < count) {
                workers_.push_back(start_thread("datacache-io", [this] { work(); }));
            }
        } catch (const std::exception&) {
            // Fewer workers are only slower.
        }
        for (std::size_t i = 0; i < count; ++i) {
            work_arrived_.notify_one();
        }
    }

    void work() {
        std::unique_lock lock{mutex_};
        while (true) {
            work_arrived_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
            if (stopping_) {
                return;
            }

            // Batches take turns.
            waiting_.splice(waiting_.end(), waiting_, waiting_.begin());
            serve_one(*waiting_.back(), lock);
        }
    }

    void serve_one(Batch& batch, std::unique_lock<std::mutex>& lock) {
        IoRequest& request = batch.unclaimed.front();
        batch.unclaimed = batch.unclaimed.subspan(1);
        if (batch.unclaimed.empty()) {
            waiting_.erase(std::find(waiting_.begin(), waiting_.end(), &batch));
        }

        lock.unlock();
        finish_blocking(request);
        lock.lock();

        // Notified under the lock, since the batch is gone as soon as its caller sees the last request end.
        batch.ended.push_back(&request);
        batch.progress.notify_one();
    }

    std::mutex mutex_;  // Guards the batches too.
    std::condition_variable work_arrived_;
    std::list<Batch*> waiting_;  // Those with unclaimed requests.
    std::vector<std::thread> workers_;
    bool stopping_ = false;
};

}  // namespace

std::unique_ptr<IoEngine> make_portable_engine() {
    return std::make_unique<PortableEngine>();
}

}  // namespace datacache::platform
