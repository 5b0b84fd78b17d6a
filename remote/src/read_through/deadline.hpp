#pragma once

#include <thread>

#include "platform/internal/process.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {

/// A stop that is requested when some time has passed, or when another stop is.
class Deadline {
public:
    /// Only a time that is neither zero nor `never` takes a thread.
    Deadline(std::chrono::milliseconds time, const std::stop_token& other)
        : either_{other, passed_.get_token()} {
        if (time.count() <= 0) {
            passed_.request_stop();
        } else if (time != std::chrono::milliseconds::max()) {
            timer_ = platform::start_thread("dc-deadline", [this, end = after(time)] {
                sleep_until(end, passed_.get_token());
                passed_.request_stop();
            });
        }
    }

    ~Deadline() {
        if (timer_.joinable()) {
            passed_.request_stop();
            timer_.join();
        }
    }

    Deadline(const Deadline&) = delete;
    Deadline& operator=(const Deadline&) = delete;

    [[nodiscard]] std::stop_token token() const noexcept { return either_.token(); }
    [[nodiscard]] bool has_passed() const noexcept { return passed_.stop_requested(); }

private:
    std::stop_source passed_;
    EitherStop either_;
    std::thread timer_;
};

}  // namespace datacache::remote
