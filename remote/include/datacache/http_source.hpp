#pragma once

#include <chrono>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <datacache/source.hpp>

namespace datacache {

/// Secrets for one server. They are never stored, shown in a message or sent to any other.
struct Credentials {
    /// Any URL on the server: the scheme, host and port count. Empty: the source's own URL.
    std::string server{};

    std::string token{};  ///< Sent as "Authorization: Bearer ...".
    std::vector<std::pair<std::string, std::string>> headers{};
    std::string query{};  ///< Such as "key=abc", added to each URL.

    /// Gives a token, for those that expire: at first, unless `token` is set, and again after a 401.
    /// One thread calls it, under no lock, while the others wait. What it throws fails their requests.
    std::function<std::string()> get_token{};

    /// A client certificate: PEM, or PKCS #12 if its name ends in ".p12" or ".pfx".
    std::filesystem::path certificate_file{};
    std::filesystem::path key_file{};  ///< Its private key, in PEM. Empty: it is in `certificate_file`.
    std::string key_password{};
};

struct HttpOptions {
    /// A URL's own "user:password@" and "access_token=" are treated as these are.
    std::vector<Credentials> credentials{};

    std::chrono::milliseconds connect_timeout = std::chrono::seconds{10};

    /// The longest that a server may stay silent.
    std::chrono::milliseconds stall_timeout = std::chrono::seconds{30};

    /// For a whole request, body included.
    std::chrono::milliseconds request_timeout = never;

    unsigned max_redirects = 5;

    /// How often a 429 or 503 is tried again. A longer Retry-After than the maximum is an error at once.
    unsigned max_retries = 3;
    std::chrono::milliseconds max_retry_after = std::chrono::seconds{30};

    /// Certificates to trust in place of the system's, in PEM.
    std::filesystem::path ca_file{};

    /// Unset: as the environment says (https_proxy, no_proxy, ...), but none for loopback. Empty: none.
    std::optional<std::string> proxy{};

    std::string user_agent = "datacache";

    /// For a proxy that asks for Basic, Digest or NTLM authentication.
    std::string proxy_user{};
    std::string proxy_password{};
};

/// Whether the text begins with "http://" or "https://", in either case.
[[nodiscard]] DATACACHE_API bool is_http_url(std::string_view text) noexcept;

/// A URL or URI as a message may show it: with no user, password, query or control character.
[[nodiscard]] DATACACHE_API std::string printable_url(std::string_view url);

/// Items on HTTP(S) servers, read with GET and changed with PUT and DELETE.
///
/// A key is an absolute URL, or a path below `base_url`, which may be empty. An item's group is its server,
/// such as "https://example.org". 404 and 410 mean absent; 401, 403, a proxy's refusal and a demand for a
/// client certificate are Error (permission_denied); other failures, such as a bad certificate on the server,
/// are Error (remote_error).
[[nodiscard]] DATACACHE_API std::shared_ptr<Source> http_source(std::string_view base_url = {},
                                                                const HttpOptions& options = {});

}  // namespace datacache
