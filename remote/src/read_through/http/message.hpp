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

#include <datacache/source.hpp>

#include "remote/src/read_through/http/url.hpp"

namespace datacache::remote {

using Headers = std::vector<std::pair<std::string, std::string>>;

struct HttpRequest {
    Url url;
    std::string_view method = "GET";
    Headers headers{};
    std::span<const std::byte> body{};

    /// Its validators go only to its origin: elsewhere they could match another item by chance.
    std::optional<Description> cached{};

    std::stop_token stop{};
};

struct HttpResponse {
    std::string origin{};  ///< The name of the URL that answered.
    int status = 0;
    std::map<std::string, std::string, std::less<>> headers{};  ///< Lower-case names; repeats are joined.

    [[nodiscard]] std::string_view header(std::string_view name) const noexcept;
    [[nodiscard]] bool is_success() const noexcept { return status / 100 == 2 && status != 206; }
    [[nodiscard]] bool is_absent() const noexcept { return status == 404 || status == 410; }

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
};

/// If-None-Match and If-Modified-Since.
[[nodiscard]] Headers conditions_for(const Description& cached);

}  // namespace datacache::remote
