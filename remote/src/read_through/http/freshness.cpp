#include "remote/src/read_through/http/freshness.hpp"

#include <curl/curl.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <ctime>

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

/// A Date that is no older than this is put down to the two clocks' difference.
constexpr milliseconds clock_tolerance = std::chrono::minutes{1};

/// What a temporary redirect or its target counts as having, beside the other, if it states no lifetime.
constexpr milliseconds assumed_lifetime = std::chrono::hours{1};

/// A count too large to hold is 2^31 - 1, as RFC 9111 asks.
std::optional<milliseconds> parse_seconds(std::string_view text) {
    if (text.size() > 1 && text.front() == '"' && text.back() == '"') {
        text = text.substr(1, text.size() - 2);
    }
    if (text.empty() || text.find_first_not_of("0123456789") != std::string_view::npos) {
        return std::nullopt;
    }
    return seconds{to_number<std::int32_t>(text).value_or(std::numeric_limits<std::int32_t>::max())};
}

/// Measured by the server's clock if it gave its time, since ours may be wrong.
milliseconds time_until(Clock::WallTime time, const HttpResponse& response) {
    return std::max(time - parse_http_date(response.header("date")).value_or(system_clock()->wall()),
                    milliseconds{});
}

milliseconds age_by_date(const HttpResponse& response) {
    const Clock::WallTime now = system_clock()->wall();
    const milliseconds age = now - parse_http_date(response.header("date")).value_or(now);
    return age > clock_tolerance ? age : milliseconds{};
}

/// How much longer the response is fresh, if it says.
std::optional<milliseconds> lifetime_of(const HttpResponse& response) {
    if (response.lists("cache-control", "no-cache") || response.lists("vary", "*")) {
        return milliseconds{};
    }

    const milliseconds age = parse_seconds(response.header("age")).value_or(milliseconds{});
    for (const std::string& directive : response.list("cache-control")) {
        if (directive.starts_with("max-age=")) {
            const milliseconds max_age = parse_seconds(cut(directive, '=').second).value_or(milliseconds{});
            return max_age - std::min(max_age, std::max(age, age_by_date(response)));
        }
    }
    if (response.headers.contains("expires")) {
        const Clock::WallTime end = parse_http_date(response.header("expires")).value_or(Clock::WallTime{});
        return std::max(time_until(end, response) - age, milliseconds{});
    }
    return std::nullopt;
}

}  // namespace

std::optional<Clock::WallTime> parse_http_date(std::string_view text) {
    const std::time_t time = curl_getdate(std::string{text}.c_str(), nullptr);
    return time < 0 ? std::nullopt : std::optional{Clock::WallTime{seconds{time}}};
}

/// strftime would follow the host's locale.
std::string format_http_date(Clock::WallTime time) {
    constexpr std::array days{"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
    constexpr std::array months{"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

    const auto whole = static_cast<std::time_t>(std::chrono::floor<seconds>(time.time_since_epoch()).count());
    std::tm parts{};
    ::gmtime_r(&whole, &parts);
    std::array<char, 96> text{};
    std::snprintf(text.data(), text.size(), "%s, %02d %s %04d %02d:%02d:%02d GMT",
                  days.at(static_cast<std::size_t>(parts.tm_wday)), parts.tm_mday,
                  months.at(static_cast<std::size_t>(parts.tm_mon)), parts.tm_year + 1900, parts.tm_hour,
                  parts.tm_min, parts.tm_sec);
    return text.data();
}

std::optional<milliseconds> retry_delay_of(const HttpResponse& response) {
    if (const std::optional<milliseconds> delay = parse_seconds(response.header("retry-after"))) {
        return delay;
    }
    const std::optional<Clock::WallTime> date = parse_http_date(response.header("retry-after"));
    return date ? std::optional{time_until(*date, response)} : std::nullopt;
}

void apply_caching_headers(const HttpResponse& response, Description& description) {
    if (response.headers.contains("cache-control")) {
        description.no_store = response.lists("cache-control", "no-store");
        description.must_revalidate = response.lists("cache-control", "must-revalidate");
    }
    if (const std::optional<milliseconds> lifetime = lifetime_of(response)) {
        description.max_age = lifetime;
    }

    const Route& route = response.route;
    if (route.is_temporary && is_web_page(description.content_type)) {
        description.max_age = milliseconds{};  // It may be a login page.
    } else if (route.lifetime < description.max_age.value_or(assumed_lifetime)) {
        description.max_age = route.lifetime;
    }
}

Route route_after(const HttpResponse& redirect) {
    const bool is_temporary = redirect.status != 301 && redirect.status != 308;
    const milliseconds lifetime =
        redirect.lists("cache-control", "no-store")
            ? milliseconds{}
            : lifetime_of(redirect).value_or(is_temporary ? assumed_lifetime : never);
    return {.is_redirected = true,
            .is_temporary = is_temporary || redirect.route.is_temporary,
            .lifetime = std::min(lifetime, redirect.route.lifetime)};
}

}  // namespace datacache::remote
