#include "remote/src/redis/url.hpp"

#include <sys/un.h>

#include <algorithm>
#include <array>
#include <charconv>

#include <datacache/error.hpp>

#include "remote/src/redis/settings.hpp"

namespace datacache::redis {
namespace {

constexpr int redis_port = 6379;
constexpr int sentinel_port = 26379;
constexpr std::size_t npos = std::string_view::npos;

[[noreturn]] void refuse_url(const std::string& why) {
    throw Error{ErrorCode::invalid_argument, "the master's URL " + why};
}

int parse_number(std::string_view text, int least, int most, const std::string& what) {
    int number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc{} || end != text.data() + text.size() || number < least || number > most) {
        refuse_url("has a " + what + " that is not a number from " + std::to_string(least) + " to " +
                   std::to_string(most));
    }
    return number;
}

int parse_database(std::string_view text) {
    return parse_number(text, 0, 65535, "database");
}

Address parse_address(std::string_view text, int default_port) {
    std::string_view host;
    if (text.starts_with('[') && text.find(']') != npos) {
        host = take_until(text, ']').substr(1);
        text.remove_prefix(text.starts_with(':') ? 1 : 0);
    } else {
        host = take_until(text, ':');
    }
    if (host.empty() || std::ranges::any_of(host, [](char c) { return c <= ' ' || c == '['; })) {
        refuse_url("lacks a host, or has one that is malformed");
    }
    return {std::string{host}, text.empty() ? default_port : parse_number(text, 1, 65535, "port")};
}

/// Up to the last "@", so that a password works even if its "/", "?" or "@" was not encoded.
Credentials take_credentials(std::string_view& text) {
    const std::size_t end = text.rfind('@');
    if (end == npos || text.starts_with('/')) {
        return {};
    }
    std::string_view secret = text.substr(0, end);
    text.remove_prefix(end + 1);
    if (secret.find('=', secret.find('?')) != npos) {
        refuse_url("is ambiguous: write '@' as %40 in a setting, and '?' as %3F in a password");
    }

    Credentials credentials;
    if (secret.find(':') != npos) {
        credentials.user = percent_decoded(take_until(secret, ':'));
    }
    if (!secret.empty() || !credentials.user.empty()) {
        credentials.password = percent_decoded(secret);
    }
    return credentials;
}

void parse_socket_path(std::string_view text, MasterUrl& url) {
    std::string path = percent_decoded(text);
    if (!path.starts_with('/') || path.size() >= sizeof(sockaddr_un::sun_path) || path.find('\0') != npos) {
        refuse_url(
            "needs the socket's absolute path, of at most 107 bytes, as in redis+unix:///run/redis.sock");
    }
    url.addresses.push_back({std::move(path), 0});
}

void parse_hosts_and_path(std::string_view text, MasterUrl& url) {
    const bool has_sentinels = url.deployment == Deployment::sentinel;
    std::string_view hosts = take_until(text, '/');
    do {
        url.addresses.push_back(
            parse_address(take_until(hosts, ','), has_sentinels ? sentinel_port : redis_port));
    } while (!hosts.empty());
    if (url.deployment == Deployment::single && url.addresses.size() > 1) {
        refuse_url("names several hosts: start it with redis+cluster:// or redis+sentinel://");
    }

    if (has_sentinels) {
        url.service = percent_decoded(take_until(text, '/'));
        if (url.service.empty()) {
            refuse_url("needs the master's name, as in redis+sentinel://host:26379/mymaster");
        }
    }
    if (!text.empty()) {
        url.database = parse_database(text);
    }
}

/// Null if it is not one of theirs.
std::string TlsOptions::* tls_option_named(std::string_view name) {
    constexpr std::array<std::pair<std::string_view, std::string TlsOptions::*>, 5> options{
        {{"ca_file", &TlsOptions::ca_file},
         {"cert_file", &TlsOptions::cert_file},
         {"key_file", &TlsOptions::key_file},
         {"key_password", &TlsOptions::key_password},
         {"server_name", &TlsOptions::server_name}}};
    const auto found = std::ranges::find(options, name, [](const auto& option) { return option.first; });
    return found != options.end() ? found->second : nullptr;
}

void parse_parameter(const std::string& name, const std::string& value, MasterUrl& url) {
    if (const auto option = tls_option_named(name)) {
        if (!url.tls || value.find('\0') != npos) {
            throw Error{ErrorCode::invalid_argument, name + (url.tls ? " holds a NUL" : " needs rediss://")};
        }
        (*url.tls).*option = value;
    } else if (name == "db") {
        url.database = parse_database(value);
    } else if (name == "user" || name == "username") {
        url.credentials.user = value;
    } else if (name == "password") {
        url.credentials.password = value;
    } else if (name == "sentinel_user") {
        url.sentinel_credentials.user = value;
    } else if (name == "sentinel_password") {
        url.sentinel_credentials.password = value;
    } else {
        url.settings[name] = normalised_setting(name, value, Place::client);
    }
}

void parse_query(std::string_view text, MasterUrl& url) {
    bool follows_password = false;
    while (!text.empty()) {
        std::string_view value = take_until(text, '&');
        const std::string name = percent_decoded(take_until(value, '='));
        try {
            if (!name.empty()) {
                parse_parameter(name, percent_decoded(value), url);
            }
        } catch (const Error& error) {
            refuse_url(follows_password ? "has a bad setting after a password: write '&' as %26 in a password"
                                        : std::string{"has a bad setting: "} + error.what());
        }
        follows_password = follows_password || name.ends_with("password");
    }
}

}  // namespace

std::string to_string(const Address& address) {
    if (address.port == 0) {
        return address.host;
    }
    const bool is_ipv6 = address.host.find(':') != npos;
    return (is_ipv6 ? '[' + address.host + ']' : address.host) + ':' + std::to_string(address.port);
}

MasterUrl parse_url(std::string_view text) {
    const std::size_t scheme_end = text.find("://");
    std::string scheme{text.substr(0, scheme_end == npos ? 0 : scheme_end)};
    for (char& c : scheme) {
        c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
    }

    MasterUrl url;
    const bool is_socket = scheme == "redis+unix" || scheme == "unix";
    if (scheme.starts_with("rediss")) {
        url.tls.emplace();
    }
    if (scheme == "redis+sentinel" || scheme == "rediss+sentinel") {
        url.deployment = Deployment::sentinel;
    } else if (scheme == "redis+cluster" || scheme == "rediss+cluster") {
        url.deployment = Deployment::cluster;
    } else if (scheme != "redis" && scheme != "rediss" && !is_socket) {
        refuse_url("must start with redis[s]://, redis[s]+sentinel://, redis[s]+cluster:// or redis+unix://");
    }

    text.remove_prefix(scheme_end + 3);
    url.credentials = take_credentials(text);
    const std::string_view location = take_until(text, '?');
    if (is_socket) {
        parse_socket_path(location, url);
    } else {
        parse_hosts_and_path(location, url);
    }
    parse_query(text, url);
    if (url.tls && url.tls->cert_file.empty() && !url.tls->key_file.empty()) {
        refuse_url("has a key_file, but no cert_file");
    }

    url.shown = scheme.append("://").append(location);
    return url;
}

void append_percent_encoded(std::string& out, std::string_view bytes) {
    constexpr std::string_view digits = "0123456789ABCDEF";
    for (const char c : bytes) {
        const bool is_plain = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
                              c == '.' || c == '_' || c == '-';
        if (is_plain) {
            out += c;
        } else {
            const std::size_t byte = static_cast<unsigned char>(c);
            out.append({'%', digits[byte / 16], digits[byte % 16]});
        }
    }
}

std::string percent_decoded(std::string_view text) {
    std::string bytes;
    while (!text.empty()) {
        const char* const start = text.data();
        unsigned char byte = 0;
        const bool is_encoded = text.size() >= 3 && text.front() == '%' &&
                                std::from_chars(start + 1, start + 3, byte, 16).ptr == start + 3;
        bytes += is_encoded ? static_cast<char>(byte) : text.front();
        text.remove_prefix(is_encoded ? 3 : 1);
    }
    return bytes;
}

std::string_view take_until(std::string_view& text, char separator) noexcept {
    const std::string_view part = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(text.size(), part.size() + 1));
    return part;
}

}  // namespace datacache::redis
