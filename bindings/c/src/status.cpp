#include "bindings/c/src/status.hpp"

#include <algorithm>
#include <array>
#include <new>
#include <string_view>

namespace datacache::c {
namespace {

static_assert(status_of(ErrorCode::invalid_argument) == DATACACHE_ERROR_INVALID_ARGUMENT);
static_assert(status_of(ErrorCode::remote_error) == DATACACHE_ERROR_REMOTE);
static_assert(status_of(ErrorCode::cancelled) == DATACACHE_ERROR_CANCELLED);
static_assert(status_of(ErrorCode::wrong_key) == DATACACHE_ERROR_WRONG_KEY);

// Not a std::string: reporting must not allocate, and a thread's destructor would keep the library loaded.
thread_local std::array<char, 1024> error_message{};

bool continues_utf8(char byte) noexcept {
    return (static_cast<unsigned char>(byte) & 0xc0U) == 0x80U;
}

datacache_status report(datacache_status status, std::string_view message) noexcept {
    std::size_t size = std::min(message.size(), error_message.size() - 1);
    while (size > 0 && size < message.size() && continues_utf8(message[size])) {
        --size;
    }

    message.copy(error_message.data(), size);
    error_message[size] = '\0';
    return status;
}

}  // namespace

datacache_status report_current_exception() noexcept {
    try {
        throw;
    } catch (const Error& error) {
        return report(status_of(error.code()), error.what());
    } catch (const StatusError& error) {
        return report(error.status(), error.what());
    } catch (const std::bad_alloc&) {
        return report(DATACACHE_ERROR_OUT_OF_MEMORY, "the system is out of memory");
    } catch (const std::exception& error) {
        return report(DATACACHE_ERROR_UNEXPECTED, error.what());
    } catch (...) {
        return report(DATACACHE_ERROR_UNEXPECTED, "an exception of unknown type was thrown");
    }
}

}  // namespace datacache::c

const char* datacache_status_name(datacache_status status) {
    switch (status) {
        case DATACACHE_OK:
            return "ok";
        case DATACACHE_MISS:
            return "miss";
        case DATACACHE_ERROR_BAD_HANDLE:
            return "bad_handle";
        case DATACACHE_ERROR_UNEXPECTED:
            return "unexpected";
        default:
            break;
    }

    if (status > 0 || status < DATACACHE_ERROR_BAD_HANDLE) {
        return "unknown";
    }
    const std::string_view literal = to_string(static_cast<datacache::ErrorCode>(-status));
    return literal.data();  // NOLINT(bugprone-suspicious-stringview-data-usage): a literal ends in a NUL.
}

const char* datacache_error_message() {
    return datacache::c::error_message.data();
}

const char* datacache_version() {
    return DATACACHE_VERSION_TEXT;
}
