#include "memcache/internal/workers.hpp"

#include <utility>

#include "memcache/src/inside_cache.hpp"
#include "platform/internal/process.hpp"

namespace datacache::detail {

void Workers::start() {
    const std::lock_guard lock{mutex_};
    if (threads_.empty() && !stopping_) {
        add_thread();
    }
}

void Workers::add_thread() {
    const InsideCache inside;
    threads_.reserve(threads_.size() + 1);
    thread_ids_.reserve(threads_.size() + 1);
    threads_.push_back(platform::start_thread(name_, [this] { run(); }));
    thread_ids_.push_back(threads_.back().get_id());
    ++idle_;
}

void Workers::wake() noexcept {
    const std::lock_guard lock{mutex_};
    try {
        if (idle_ == woken_ && !threads_.empty() && threads_.size() < max_threads_ && !stopping_) {
            add_thread();
        }
    } catch (...) {
        // Fewer threads are only slower.
    }

    if (idle_ > woken_) {
        ++woken_;
        changed_.notify_one();
    } else {
        run_again_ = true;
    }
}

void Workers::stop() noexcept {
    std::unique_lock lock{mutex_};
    stopping_ = true;
    changed_.notify_all();
    std::vector<std::thread> threads = std::exchange(threads_, {});
    lock.unlock();

    for (std::thread& thread : threads) {
        thread.join();
    }
    lock.lock();
    thread_ids_.clear();  // The system may give them to other threads.
}

std::vector<std::thread::id> Workers::threads() const {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    return thread_ids_;
}

void Workers::run() {
    // Waking early is harmless, and adding a delay of centuries to the clock would overflow.
    constexpr std::chrono::milliseconds longest = std::chrono::hours{1};
    const auto is_woken = [this] { return woken_ > 0 || stopping_; };

    if (on_wake_ == OnWake::yield) {
        platform::yield_to_wakers();
    }

    std::unique_lock lock{mutex_};
    while (true) {
        --idle_;
        woken_ -= woken_ > 0 ? 1 : 0;

        Delay delay;
        do {
            run_again_ = false;
            lock.unlock();
            delay = step_();
            lock.lock();
        } while (run_again_ || delay == std::chrono::milliseconds{0});

        if (stopping_) {
            return;
        }
        ++idle_;
        if (delay) {
            changed_.wait_for(lock, std::min(*delay, longest), is_woken);
        } else {
            changed_.wait(lock, is_woken);
        }
    }
}

}  // namespace datacache::detail
