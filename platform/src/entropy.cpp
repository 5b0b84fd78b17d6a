#include "platform/src/entropy.hpp"

#include <unistd.h>

#include <cerrno>
#include <system_error>

#include <datacache/error.hpp>

namespace datacache::platform {

void fill_random(std::span<std::byte> out) {
    if (::getentropy(out.data(), out.size()) != 0) {
        const std::error_code cause{errno, std::generic_category()};
        throw Error{ErrorCode::unsupported, "the system gives no random bytes: " + cause.message()};
    }
}

}  // namespace datacache::platform
