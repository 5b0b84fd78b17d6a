#pragma once

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <stop_token>

#include <datacache/error.hpp>

// Waits that a stop request ends.

namespace datacache::remote {

using Instant = std::chrono::steady_clock::time_point;

/// Takes any delay, `never` included, without overflow.
[[nodiscard]] inline Instant after(std::chrono::milliseconds delay) {
    constexpr std::chrono::milliseconds a_decade = std::chrono::years{10};
    return std::chrono::steady_clock::now() + std::clamp(delay, {}, a_decade);
}

inline void throw_if_stopped(const std::stop_token& stop) {
    if (stop.stop_requested()) {
        throw Error{ErrorCode::closed, "the request was cancelled, or its ReadThrough is closed"};
    }
}

/// Returns early if it is stopped.
inline void sleep_until(Instant end, const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock{mutex};
    std::condition_variable_any{}.wait_until(lock, stop, end, [] { return false; });
}

/// Throws Error (closed) if it is stopped.
inline void pause_until(Instant end, const std::stop_token& stop) {
    sleep_until(end, stop);
    throw_if_stopped(stop);
}

/// A stop that either of two others requests.
class EitherStop {
public:
    EitherStop(const std::stop_token& first, const std::stop_token& second)
        : first_{first, Forward{&source_}}, second_{second, Forward{&source_}} {}

    [[nodiscard]] std::stop_token token() const noexcept { return source_.get_token(); }

private:
    struct Forward {
        std::stop_source* to;
        void operator()() const noexcept { to->request_stop(); }
    };

    std::stop_source source_;
    std::stop_callback<Forward> first_;
    std::stop_callback<Forward> second_;
};

}  // namespace datacache::remote
