#pragma once

#include <atomic>
#include <cstddef>
#include <exception>
#include <functional>
#include <thread>
#include <vector>

#include "platform/internal/process.hpp"

namespace datacache::remote {

/// Calls `work` with each index below `count`, in order, on at most `max_threads`, of which this is one.
/// After an exception no more calls begin, and it is thrown when those under way have ended.
inline void for_each_in_parallel(std::size_t count, unsigned max_threads,
                                 const std::function<void(std::size_t index)>& work) {
    std::atomic<std::size_t> next{0};
    std::atomic<bool> has_failed{false};
    std::exception_ptr failure;
    const auto run = [&] {
        try {
            for (std::size_t index = next++; index < count && !has_failed; index = next++) {
                work(index);
            }
        } catch (...) {
            if (!has_failed.exchange(true)) {
                failure = std::current_exception();
            }
        }
    };

    std::vector<std::thread> threads;
    threads.reserve(max_threads);
    try {
        while (threads.size() + 1 < max_threads && threads.size() + 1 < count) {
            threads.push_back(platform::start_thread("dc-dicomweb", run));
        }
    } catch (...) {
        // Fewer threads are only slower.
    }
    run();
    for (std::thread& thread : threads) {
        thread.join();
    }
    if (failure) {
        std::rethrow_exception(failure);
    }
}

}  // namespace datacache::remote
