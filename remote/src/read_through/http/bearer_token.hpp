#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string>
#include <thread>

#include "memcache/internal/errors.hpp"

namespace datacache::remote {

/// One server's token, and the callback that replaces it. Thread-safe: one thread calls the callback, and the
/// others wait for its result, or throw Error (closed) if they are stopped.
class BearerToken {
public:
    struct Value {
        std::string text{};  ///< Empty if there is no token.
        std::uint64_t version = 0;
        bool is_own = false;  ///< This very call of `replacement_for` asked for it.
    };

    /// Either may be empty. Throws Error (invalid_argument) if no header can hold the token.
    BearerToken(std::string_view text, std::function<std::string()> get_token);

    [[nodiscard]] Value current(const std::stop_token& stop);

    /// Asks for a token, unless another thread has since `refused` was handed out, or `may_ask` is false.
    [[nodiscard]] Value replacement_for(const Value& refused, bool may_ask, const std::stop_token& stop);

private:
    void await_answer(std::unique_lock<std::mutex>& lock, const std::stop_token& stop);
    void ask(std::unique_lock<std::mutex>& lock);

    const std::function<std::string()> get_token_;

    std::mutex mutex_;
    std::condition_variable_any answered_;
    Value value_;
    std::optional<std::thread::id> asker_;
    detail::Failure failure_;  // Of the last call, for those who waited.
};

}  // namespace datacache::remote
