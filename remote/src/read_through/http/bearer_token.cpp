#include "remote/src/read_through/http/bearer_token.hpp"

#include "remote/src/read_through/http/message.hpp"
#include "remote/src/read_through/text.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {
namespace {

/// A token that was read from a file has its line's end.
std::string checked_token(std::string_view text) {
    std::string token{trimmed(text)};
    require_valid({{"Authorization", token}});
    return token;
}

}  // namespace

BearerToken::BearerToken(std::string_view text, std::function<std::string()> get_token)
    : get_token_{std::move(get_token)}, value_{checked_token(text)} {}

BearerToken::Value BearerToken::current(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    await_answer(lock, stop);
    if (get_token_ && value_.version == 0 && value_.text.empty()) {
        ask(lock);
    }
    return value_;
}

BearerToken::Value BearerToken::replacement_for(const Value& refused, bool may_ask,
                                                const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    await_answer(lock, stop);
    if (!get_token_ || !may_ask || value_.version != refused.version) {
        return value_;
    }
    ask(lock);
    return {value_.text, value_.version, true};
}

void BearerToken::await_answer(std::unique_lock<std::mutex>& lock, const std::stop_token& stop) {
    if (!asker_) {
        return;
    }
    if (asker_ == std::this_thread::get_id()) {
        throw Error{ErrorCode::would_deadlock, "get_token made a request that needs its own token"};
    }
    answered_.wait(lock, stop, [this] { return !asker_; });
    throw_if_stopped(stop);
    failure_.rethrow();
}

void BearerToken::ask(std::unique_lock<std::mutex>& lock) {
    asker_ = std::this_thread::get_id();
    lock.unlock();
    std::optional<std::string> text;
    detail::Failure failure;
    try {
        text = checked_token(get_token_());
    } catch (...) {
        failure = detail::Failure::current();
    }

    lock.lock();
    asker_.reset();
    answered_.notify_all();
    failure_ = std::move(failure);
    failure_.rethrow();
    value_ = {std::move(*text), value_.version + 1};
}

}  // namespace datacache::remote
