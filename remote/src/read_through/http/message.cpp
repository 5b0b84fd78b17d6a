#include "remote/src/read_through/http/message.hpp"

#include <algorithm>

#include "remote/src/read_through/http/freshness.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {

std::string_view HttpResponse::header(std::string_view name) const noexcept {
    const auto found = headers.find(name);
    return found == headers.end() ? std::string_view{} : found->second;
}

std::vector<std::string> HttpResponse::list(std::string_view name) const {
    std::vector<std::string> elements;
    for (const std::string_view element : split(header(name), ',')) {
        elements.push_back(lower_case(trimmed(element)));
    }
    return elements;
}

bool HttpResponse::lists(std::string_view name, std::string_view element) const {
    return std::ranges::count(list(name), element) > 0;
}

/// Object stores repeat whatever an uploader called the encoding, such as "aws-chunked" or "UTF-8".
ContentCoding HttpResponse::compression() const {
    ContentCoding found = ContentCoding::none;
    for (const std::string& encoding : list("content-encoding")) {
        if (encoding == "gzip" || encoding == "x-gzip" || encoding == "deflate") {
            found = found == ContentCoding::none ? ContentCoding::gzip : ContentCoding::other;
        } else if (encoding == "br" || encoding == "zstd" || encoding == "compress" ||
                   encoding == "x-compress" || encoding == "bzip2" || encoding == "xz" || encoding == "lz4") {
            found = ContentCoding::other;
        }
    }
    return found;
}

std::optional<std::uint64_t> HttpResponse::body_size() const noexcept {
    if (status == 204 || headers.contains("content-encoding") || headers.contains("transfer-encoding")) {
        return std::nullopt;
    }
    return to_number<std::uint64_t>(header("content-length"));
}

Description HttpResponse::describe(Description known) const {
    known.origin = origin;
    known.origin_variant = route.variant;
    if (status != 304) {
        known.content_type = header("content-type");
    }
    if (headers.contains("etag")) {
        known.etag = header("etag");
    }
    if (const std::optional<Clock::WallTime> modified = parse_http_date(header("last-modified"))) {
        known.modified = modified;
    }
    apply_caching_headers(*this, known);
    return known;
}

std::optional<std::chrono::milliseconds> HttpResponse::retry_after() const {
    return retry_delay_of(*this);
}

Error HttpResponse::failure() const {
    std::string message = origin + ": the server" + (is_proxied ? " or the proxy" : "") + " answered HTTP " +
                          std::to_string(status);
    if (status == 401 || status == 403) {
        return {ErrorCode::permission_denied, message + (status == 401 ? " (unauthorized)" : " (forbidden)")};
    }
    if (const std::optional<std::chrono::milliseconds> delay = retry_after()) {
        message += ", and asks to be tried again in " + std::to_string(delay->count() / 1000) + " s";
    }
    return {ErrorCode::remote_error, message};
}

bool is_web_page(std::string_view content_type) {
    const std::string type = lower_case(trimmed(cut(content_type, ';').first));
    return type == "text/html" || type == "application/xhtml+xml";
}

void require_valid(const Headers& headers) {
    for (const auto& [name, value] : headers) {
        const bool has_control =
            std::ranges::any_of(value, [](unsigned char code) { return code < ' ' && code != '\t'; });
        if (name.empty() || percent_encode(name, "\"(),/:;<=>?@[\\]{}") != name || has_control) {
            throw Error{
                ErrorCode::invalid_argument,
                "a header needs a plain name, and neither it nor a token may hold a control character"};
        }
    }
}

Headers conditions_for(const Description& cached) {
    Headers conditions;
    if (!cached.etag.empty() &&
        std::ranges::none_of(cached.etag, [](unsigned char code) { return code < ' '; })) {
        conditions.emplace_back("If-None-Match", cached.etag);
    }
    if (cached.modified) {
        conditions.emplace_back("If-Modified-Since", format_http_date(*cached.modified));
    }
    return conditions;
}

}  // namespace datacache::remote
