#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/named_settings.hpp>

namespace datacache::redis {

struct Address {
    std::string host{};  ///< Or the path of a Unix socket.
    int port = 0;        ///< 0 for a Unix socket.

    friend auto operator<=>(const Address&, const Address&) = default;
};

[[nodiscard]] std::string to_string(const Address& address);

struct Credentials {
    std::string user{};
    std::optional<std::string> password{};
};

struct TlsOptions {
    std::string ca_file{};  ///< Empty: the system's certificates.
    std::string cert_file{};
    std::string key_file{};  ///< Empty: the key is in `cert_file`.
    std::string key_password{};
    std::string server_name{};  ///< What the certificates must name, in place of each server's host.
};

enum class Deployment : std::uint8_t { single, sentinel, cluster };

struct MasterUrl {
    Deployment deployment = Deployment::single;
    std::vector<Address> addresses{};  ///< The server, the sentinels, or some nodes of the cluster.
    std::string service{};             ///< The name by which the sentinels know the master.
    int database = 0;
    Credentials credentials{};
    Credentials sentinel_credentials{};
    SettingValues settings{};
    std::optional<TlsOptions> tls{};
    std::string shown{};  ///< With nothing secret in it.
};

/// Throws Error (invalid_argument). No message quotes what may be part of a password.
[[nodiscard]] MasterUrl parse_url(std::string_view text);

/// Keeps letters, digits and "._-".
void append_percent_encoded(std::string& out, std::string_view bytes);

/// A "%" that no two hexadecimal digits follow stands for itself.
[[nodiscard]] std::string percent_decoded(std::string_view text);

/// Removes and returns what precedes the separator, and removes that too.
std::string_view take_until(std::string_view& text, char separator) noexcept;

}  // namespace datacache::redis
