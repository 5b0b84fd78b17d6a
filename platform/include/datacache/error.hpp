#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// Why a call failed. The numbers are stable; new codes are added at the end.
enum class ErrorCode {
    invalid_argument = 1,
    out_of_memory,
    disk_full,
    io_error,
    permission_denied,
    read_only,  ///< The cache was opened read-only, or its file system is.
    directory_in_use,
    damaged,  ///< Stored or received bytes fail their checks.
    type_mismatch,
    version_conflict,
    would_deadlock,
    closed,
    unsupported,     ///< This build, machine or handler cannot do it.
    no_handler,      ///< No handler is registered for the type.
    handler_failed,  ///< A handler threw.
    bad_plugin,
    missing_codec,
    too_large,     ///< Past a stated limit.
    offline,       ///< A server cannot be reached.
    remote_error,  ///< A server was reached, and the request failed.
    cancelled,     ///< The caller cancelled the request.
    wrong_key,     ///< The key is wrong or missing, or the directory is not encrypted.
};

/// The enumerator's name, such as "out_of_memory".
[[nodiscard]] DATACACHE_API std::string_view to_string(ErrorCode code) noexcept;

/// The library's one exception type. A miss is never an error.
class DATACACHE_API Error : public std::runtime_error {
public:
    Error(ErrorCode code, const std::string& message) : std::runtime_error{message}, code_{code} {}

    [[nodiscard]] ErrorCode code() const noexcept { return code_; }

private:
    ErrorCode code_;
};

}  // namespace datacache
