#pragma once

#include <datacache/options.hpp>

namespace datacache::detail {

/// Tells Options::on_error of a failure that no caller is there to catch. Call it under no lock.
inline void report(const Options& options, const Error& error) noexcept {
    try {
        if (options.on_error) {
            options.on_error(error);
        }
    } catch (...) {
        // There is nobody left to tell.
    }
}

}  // namespace datacache::detail
