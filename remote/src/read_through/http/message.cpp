#include "remote/src/read_through/http/message.hpp"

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

std::optional<Clock::WallTime> parse_date(std::string_view text) {
    const std::time_t time = curl_getdate(std::string{text}.c_str(), nullptr);
    return time < 0 ? std::nullopt : std::optional{Clock::WallTime{seconds{time}}};
}

/// strftime would follow the host's locale.
std::string format_date(Clock::WallTime time) {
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
    return std::max(time - parse_date(response.header("date")).value_or(system_clock()->wall()),
                    milliseconds{});
}

std::optional<milliseconds> lifetime_of(const HttpResponse& response,
                                        const std::vector<std::string_view>& directives) {
    if (std::ranges::count(directives, "no-cache") > 0) {
        return milliseconds{};
    }
    for (const std::string_view directive : directives) {
        if (directive.starts_with("max-age=")) {
            return parse_seconds(cut(directive, '=').second).value_or(milliseconds{});
        }
    }
    if (response.headers.contains("expires")) {
        return time_until(parse_date(response.header("expires")).value_or(Clock::WallTime{}), response);
    }
    return std::nullopt;
}

}  // namespace

std::string_view HttpResponse::header(std::string_view name) const noexcept {
    const auto found = headers.find(name);
    return found == headers.end() ? std::string_view{} : found->second;
}

std::optional<std::uint64_t> HttpResponse::body_size() const noexcept {
    if (status == 204 || headers.contains("content-encoding") || headers.contains("transfer-encoding")) {
        return std::nullopt;
    }
    return to_number<std::uint64_t>(header("content-length"));
}

Description HttpResponse::describe(Description known) const {
    known.origin = origin;
    if (status != 304) {
        known.content_type = header("content-type");
    }
    if (headers.contains("etag")) {
        known.etag = header("etag");
    }
    if (const std::optional<Clock::WallTime> modified = parse_date(header("last-modified"))) {
        known.modified = modified;
    }

    const std::string control = lower_case(header("cache-control"));
    std::vector<std::string_view> directives = split(control, ',');
    std::ranges::transform(directives, directives.begin(), trimmed);
    known.no_store = status != 304 && std::ranges::count(directives, "no-store") > 0;
    if (const std::optional<milliseconds> lifetime = lifetime_of(*this, directives)) {
        known.max_age =
            *lifetime - std::min(*lifetime, parse_seconds(header("age")).value_or(milliseconds{}));
    }
    return known;
}

std::optional<milliseconds> HttpResponse::retry_after() const {
    if (const std::optional<milliseconds> delay = parse_seconds(header("retry-after"))) {
        return delay;
    }
    const std::optional<Clock::WallTime> date = parse_date(header("retry-after"));
    return date ? std::optional{time_until(*date, *this)} : std::nullopt;
}

Error HttpResponse::failure() const {
    std::string message = origin + ": the server answered HTTP " + std::to_string(status);
    if (status == 401 || status == 403) {
        return {ErrorCode::permission_denied, message + (status == 401 ? " (unauthorized)" : " (forbidden)")};
    }
    if (const std::optional<milliseconds> delay = retry_after()) {
        message += ", and asks to be tried again in " + std::to_string(delay->count() / 1000) + " s";
    }
    return {ErrorCode::remote_error, message};
}

Headers conditions_for(const Description& cached) {
    Headers conditions;
    if (!cached.etag.empty() &&
        std::ranges::none_of(cached.etag, [](unsigned char code) { return code < ' '; })) {
        conditions.emplace_back("If-None-Match", cached.etag);
    }
    if (cached.modified) {
        conditions.emplace_back("If-Modified-Since", format_date(*cached.modified));
    }
    return conditions;
}

}  // namespace datacache::remote
