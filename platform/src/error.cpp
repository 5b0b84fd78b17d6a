#include <datacache/error.hpp>

#include <cerrno>
#include <system_error>

#include "platform/src/file_system.hpp"
#include "platform/src/files/file_error.hpp"

namespace datacache {
namespace {

ErrorCode code_for_errno(int error_number) noexcept {
    switch (error_number) {
        case ENOSPC:
        case EDQUOT:
        case EFBIG:
            return ErrorCode::disk_full;
        case EROFS:
            return ErrorCode::read_only;
        case EACCES:
        case EPERM:
            return ErrorCode::permission_denied;
        case ENOMEM:
            return ErrorCode::out_of_memory;
        default:
            return ErrorCode::io_error;
    }
}

}  // namespace

std::string_view to_string(ErrorCode code) noexcept {
    switch (code) {
        case ErrorCode::invalid_argument:
            return "invalid_argument";
        case ErrorCode::out_of_memory:
            return "out_of_memory";
        case ErrorCode::disk_full:
            return "disk_full";
        case ErrorCode::io_error:
            return "io_error";
        case ErrorCode::permission_denied:
            return "permission_denied";
        case ErrorCode::read_only:
            return "read_only";
        case ErrorCode::directory_in_use:
            return "directory_in_use";
        case ErrorCode::damaged:
            return "damaged";
        case ErrorCode::type_mismatch:
            return "type_mismatch";
        case ErrorCode::version_conflict:
            return "version_conflict";
        case ErrorCode::would_deadlock:
            return "would_deadlock";
        case ErrorCode::closed:
            return "closed";
        case ErrorCode::unsupported:
            return "unsupported";
        case ErrorCode::no_handler:
            return "no_handler";
        case ErrorCode::handler_failed:
            return "handler_failed";
        case ErrorCode::bad_plugin:
            return "bad_plugin";
        case ErrorCode::missing_codec:
            return "missing_codec";
        case ErrorCode::too_large:
            return "too_large";
        case ErrorCode::offline:
            return "offline";
        case ErrorCode::remote_error:
            return "remote_error";
        case ErrorCode::cancelled:
            return "cancelled";
        case ErrorCode::wrong_key:
            return "wrong_key";
    }
    return "unknown";
}

Error platform::file_error(int error_number, std::string_view action, std::string_view path) {
    std::string message{"cannot "};
    message.append(action).append(" ").append(path).append(": ");
    message.append(std::generic_category().message(error_number));
    return Error{code_for_errno(error_number), message};
}

bool platform::is_out_of_descriptors(const Error& error) {
    // An Error has no room for an errno value, so this reads the cause that `file_error` put last.
    const auto is_caused_by = [&](int error_number) {
        return std::string_view{error.what()}.ends_with(std::generic_category().message(error_number));
    };
    return error.code() == ErrorCode::io_error && (is_caused_by(EMFILE) || is_caused_by(ENFILE));
}

Error platform::missing_file_error(std::string_view action, std::string_view path) {
    return file_error(ENOENT, action, path);
}

}  // namespace datacache
