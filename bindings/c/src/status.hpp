#pragma once

#include <stdexcept>
#include <string>
#include <type_traits>

#include <datacache/datacache.h>
#include <datacache/error.hpp>

namespace datacache::c {

/// A failure that has no ErrorCode: a bad handle, or a loader's own status.
class StatusError : public std::runtime_error {
public:
    StatusError(datacache_status status, const std::string& message)
        : std::runtime_error{message}, status_{status} {}

    [[nodiscard]] datacache_status status() const noexcept { return status_; }

private:
    datacache_status status_;
};

[[nodiscard]] constexpr datacache_status status_of(ErrorCode code) noexcept {
    return -static_cast<datacache_status>(code);
}

/// Makes the exception being handled this thread's error message, and returns its status.
[[nodiscard]] datacache_status report_current_exception() noexcept;

/// Runs the body of a C function. A body that returns false has missed.
template <class Body>
[[nodiscard]] datacache_status guarded(Body&& body) noexcept {
    try {
        if constexpr (std::is_void_v<decltype(body())>) {
            body();
            return DATACACHE_OK;
        } else {
            return body() ? DATACACHE_OK : DATACACHE_MISS;
        }
    } catch (...) {
        return report_current_exception();
    }
}

}  // namespace datacache::c
