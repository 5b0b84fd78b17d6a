#pragma once

#include <functional>

#include <datacache/error.hpp>

namespace datacache::remote {

/// Tells the cache's Options::on_error of a failure that no caller is waiting for.
inline void report(const std::function<void(const Error&)>& on_error, ErrorCode code,
                   const char* cause) noexcept {
    try {
        if (on_error) {
            on_error(Error{code, cause});
        }
    } catch (...) {
        // Options::on_error says that this is ignored.
    }
}

}  // namespace datacache::remote
