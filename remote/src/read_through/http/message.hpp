#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/http_source.hpp>

#include "remote/src/read_through/http/url.hpp"

namespace datacache::remote {

using Headers = std::vector<std::pair<std::string, std::string>>;

/// The redirects that led to a request.
struct Route {
    bool is_redirected = false;
    bool is_temporary = false;                   ///< At least one of them is.
    std::chrono::milliseconds lifetime = never;  ///< The least of theirs.
    std::string variant{};                       ///< A digest of the query, if they changed it.
};

enum class ContentCoding : std::uint8_t { none, gzip, other };

struct HttpRequest {
    Url url;
    std::string_view method = "GET";
    Headers headers{};
    std::span<const std::byte> body{};

    /// Its validators go only to its origin: elsewhere they could match another item by chance.
    std::optional<Description> cached{};

    std::stop_token stop{};

    bool may_retry = true;

    // The client sets these.
    Route route{};
    const Credentials* certificate = nullptr;
};

struct HttpResponse {
    std::string origin{};  ///< The name of the URL that answered.
    int status = 0;
    std::map<std::string, std::string, std::less<>> headers{};  ///< Lower-case names; repeats are joined.
    Route route{};
    bool is_proxied = false;  ///< So the status may be a proxy's.

    [[nodiscard]] std::string_view header(std::string_view name) const noexcept;

    /// The elements of a comma-separated header, in lower case.
    [[nodiscard]] std::vector<std::string> list(std::string_view name) const;
    [[nodiscard]] bool lists(std::string_view name, std::string_view element) const;

    [[nodiscard]] ContentCoding compression() const;
    [[nodiscard]] bool is_success() const noexcept { return status / 100 == 2 && status != 206; }
    [[nodiscard]] bool is_absent() const noexcept { return status == 404 || status == 410; }
    [[nodiscard]] bool is_gateway_failure() const noexcept { return status >= 502 && status <= 504; }

    /// In DICOMweb, a 206 with no range is a whole reply that leaves some objects out.
    [[nodiscard]] bool is_partial_list() const noexcept {
        return status == 206 && header("content-range").empty();
    }

    /// The size that the body will have, decompressed, if that is known.
    [[nodiscard]] std::optional<std::uint64_t> body_size() const noexcept;

    /// What the caching headers say. For a 304, give the description that they update.
    [[nodiscard]] Description describe(Description known = {}) const;

    /// How long the server asks to be left alone, if it says.
    [[nodiscard]] std::optional<std::chrono::milliseconds> retry_after() const;

    /// The Error for a status that the caller did not expect.
    [[nodiscard]] Error failure() const;
};

/// Takes the body of a successful response. Other bodies are dropped.
struct BodyReceiver {
    std::function<void(const HttpResponse&)> begin{};
    std::function<void(std::span<const std::byte>)> write{};

    /// Asked about a compressed body, before `begin`: true takes it as it was sent.
    std::function<bool(ContentCoding)> keeps_compressed{};

    /// Take a body that HttpResponse::is_partial_list too.
    bool takes_partial_list = false;
};

[[nodiscard]] bool is_web_page(std::string_view content_type);

/// Throws Error (invalid_argument), which does not quote the header: it may be a secret.
void require_valid(const Headers& headers);

/// If-None-Match and If-Modified-Since.
[[nodiscard]] Headers conditions_for(const Description& cached);

}  // namespace datacache::remote
