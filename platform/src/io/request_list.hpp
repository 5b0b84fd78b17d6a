#pragma once

#include <utility>

#include "platform/src/file_system.hpp"

namespace datacache::platform {

/// Requests in order of arrival, linked through themselves. A request is in one list at a time.
class RequestList {
public:
    [[nodiscard]] bool empty() const noexcept { return first_ == nullptr; }

    void push(IoRequest& request) noexcept {
        request.next_in_queue = nullptr;
        (empty() ? first_ : last_->next_in_queue) = &request;
        last_ = &request;
    }

    /// The list must not be empty.
    IoRequest& pop() noexcept { return *std::exchange(first_, first_->next_in_queue); }

private:
    IoRequest* first_ = nullptr;
    IoRequest* last_ = nullptr;
};

}  // namespace datacache::platform
