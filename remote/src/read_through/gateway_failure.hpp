#pragma once

#include <cstdint>
#include <string>

#include <datacache/error.hpp>

namespace datacache::remote {

/// A 502, 503 or 504: something answered for a server that could not. For an item that is cached it is an
/// outage, and for any other it is Error (remote_error).
class GatewayFailure final : public Error {
public:
    explicit GatewayFailure(const std::string& message) : Error{ErrorCode::remote_error, message} {}
};

/// What an attempt shows of its server.
enum class Contact : std::uint8_t { answered, gateway_failed, none };

[[nodiscard]] inline Contact contact_of(const Error& error) noexcept {
    if (dynamic_cast<const GatewayFailure*>(&error) != nullptr) {
        return Contact::gateway_failed;
    }
    return error.code() == ErrorCode::offline ? Contact::none : Contact::answered;
}

}  // namespace datacache::remote
