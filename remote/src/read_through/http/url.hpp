#pragma once

#include <string>
#include <string_view>

namespace datacache::remote {

/// An http(s) URL in its normal spelling, with its secrets set apart.
/// What makes one throws Error (invalid_argument), whose message does not repeat the text.
struct Url {
    std::string server;  ///< "https://host", with the port unless it is the usual one.
    std::string host;    ///< An IPv6 address is in brackets.
    std::string path;    ///< Begins with a slash.
    std::string query;

    std::string userinfo;      ///< "user:password", escaped.
    std::string secret_query;  ///< "access_token=...".

    [[nodiscard]] static Url parse(std::string_view text);

    /// A path that `normal_path` has passed, below this one. It keeps the query and the secrets.
    [[nodiscard]] Url below(std::string_view relative) const;

    /// Where a Location header or a link leads from here.
    [[nodiscard]] Url resolve(std::string_view reference) const;

    /// Takes the secrets that it lacks from a URL on the same server.
    void inherit_secrets(const Url& other);

    /// With no secret.
    [[nodiscard]] std::string text() const { return query.empty() ? name() : name() + "?" + query; }

    /// With no query either, since one may hold a secret that we do not know for one.
    [[nodiscard]] std::string name() const { return server + path; }

    [[nodiscard]] bool is_secure() const noexcept { return server.starts_with("https:"); }
    [[nodiscard]] bool is_loopback() const;
};

/// Any text, escaped as one segment of a path.
[[nodiscard]] std::string path_segment(std::string_view text);

/// A user's relative path, fit for a URL: "?" and "#" are part of it, and "%20" stays an escape.
/// Throws Error (invalid_argument) if it has a scheme or a "..".
[[nodiscard]] std::string normal_path(std::string_view path);

void add_to_query(std::string& query, std::string_view parameters);

}  // namespace datacache::remote
