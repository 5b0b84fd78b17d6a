#pragma once

#include "remote/src/read_through/http/message.hpp"

// What a response's headers say about time, by RFC 9111. docs/remote.md names the departures.

namespace datacache::remote {

[[nodiscard]] std::optional<Clock::WallTime> parse_http_date(std::string_view text);
[[nodiscard]] std::string format_http_date(Clock::WallTime time);

/// Retry-After, as a delay.
[[nodiscard]] std::optional<std::chrono::milliseconds> retry_delay_of(const HttpResponse& response);

/// Sets `max_age`, `no_store` and `must_revalidate`, where the response or its redirects speak of them.
void apply_caching_headers(const HttpResponse& response, Description& description);

/// The route of the request that follows this redirect.
[[nodiscard]] Route route_after(const HttpResponse& redirect);

}  // namespace datacache::remote
