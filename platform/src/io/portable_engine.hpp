#pragma once

#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include <boost/intrusive/list.hpp>

#include "platform/src/io/engine.hpp"
#include "platform/src/io/request_list.hpp"

namespace datacache::platform {

/// Blocking calls, made by the callers and by a few workers at once. Workers start on demand.
class PortableEngine final : public IoEngine {
public:
    class Queue final : public IoQueue, public boost::intrusive::list_base_hook<> {
    public:
        explicit Queue(PortableEngine& engine) noexcept : engine_{&engine} {}
        ~Queue() override;

        Queue(const Queue&) = delete;
        Queue& operator=(const Queue&) = delete;

        void submit(IoRequest& request) noexcept override;
        IoRequest& wait() noexcept override;

    private:
        friend class PortableEngine;

        /// Runs the oldest unclaimed request, with the lock released meanwhile.
        void serve_one(std::unique_lock<std::mutex>& lock) noexcept;

        PortableEngine* engine_;
        RequestList unclaimed_;
        RequestList ended_;
        std::size_t running_ = 0;
        std::condition_variable request_ended_;
    };

    explicit PortableEngine(unsigned max_workers) noexcept : max_workers_{max_workers} {}
    ~PortableEngine() override;

    PortableEngine(const PortableEngine&) = delete;
    PortableEngine& operator=(const PortableEngine&) = delete;

    std::unique_ptr<IoQueue> open_queue() override { return std::make_unique<Queue>(*this); }

private:
    void start_worker_if_needed() noexcept;
    void work();

    const unsigned max_workers_;

    std::mutex mutex_;  // Guards the queues too. No I/O happens under it.
    std::condition_variable work_arrived_;
    boost::intrusive::list<Queue> waiting_;  // The queues that have unclaimed requests.
    std::size_t unfinished_ = 0;             // Unclaimed and running requests, of all queues.
    std::vector<std::thread> workers_;
    bool stopping_ = false;
};

}  // namespace datacache::platform
