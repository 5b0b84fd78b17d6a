#include "remote/src/read_through/http/url.hpp"

#include <curl/curl.h>

#include <algorithm>
#include <memory>

#include <datacache/http_source.hpp>

#include "remote/src/read_through/text.hpp"

namespace datacache {
namespace remote {
namespace {

constexpr std::size_t max_url_bytes = 8 << 10;

class UrlParser {
public:
    /// Sets the URL, or resolves a reference against the one that is set.
    void set(std::string_view text) {
        if (text.size() > max_url_bytes) {
            throw Error{ErrorCode::invalid_argument, "a URL may be at most 8 KiB long"};
        }

        // The host stays as it is: libcurl turns an international name into ASCII.
        const std::size_t path = is_http_url(text) ? text.find_first_of("/?#", text.find(':') + 3) : 0;
        const std::string_view head = text.substr(0, path);
        const std::string escaped = std::string{head} + percent_encode(text.substr(head.size()), "\"<>");
        const CURLUcode code = head.find('\0') != std::string_view::npos
                                   ? CURLUE_MALFORMED_INPUT
                                   : curl_url_set(handle_.get(), CURLUPART_URL, escaped.c_str(), 0);
        if (code != CURLUE_OK) {
            throw Error{ErrorCode::invalid_argument, std::string{"bad URL: "} + curl_url_strerror(code)};
        }
    }

    [[nodiscard]] Url url() const {
        const std::string scheme = part(CURLUPART_SCHEME);
        if (scheme != "http" && scheme != "https") {
            throw Error{ErrorCode::invalid_argument, "a URL must begin with http:// or https://"};
        }

        Url url;
        const std::string port = part(CURLUPART_PORT, CURLU_NO_DEFAULT_PORT);
        url.host = lower_case(part(CURLUPART_HOST));
        url.server = scheme + "://" + url.host + (port.empty() ? "" : ":" + port);
        url.path = part(CURLUPART_PATH);
        url.userinfo = part(CURLUPART_USER) + ":" + part(CURLUPART_PASSWORD);
        if (url.userinfo == ":") {
            url.userinfo.clear();
        }

        const std::string query = part(CURLUPART_QUERY);
        for (const std::string_view parameter : split(query, '&')) {
            add_to_query(parameter.starts_with("access_token=") ? url.secret_query : url.query, parameter);
        }
        return url;
    }

private:
    [[nodiscard]] std::string part(CURLUPart which, unsigned flags = 0) const {
        char* text = nullptr;
        curl_url_get(handle_.get(), which, &text, flags);
        const std::unique_ptr<char, void (*)(void*)> owner{text, curl_free};
        return text != nullptr ? text : "";
    }

    std::unique_ptr<CURLU, void (*)(CURLU*)> handle_{curl_url(), curl_url_cleanup};
};

}  // namespace

Url Url::parse(std::string_view text) {
    if (!is_http_url(text)) {
        throw Error{ErrorCode::invalid_argument, "a URL must begin with http:// or https://"};
    }
    UrlParser parser;
    parser.set(text);
    return parser.url();
}

Url Url::below(std::string_view relative) const {
    Url url = *this;
    url.path.append(path.ends_with('/') ? "" : "/").append(relative);
    return url;
}

Url Url::resolve(std::string_view reference) const {
    UrlParser parser;
    parser.set(text());
    parser.set(reference);
    return parser.url();
}

void Url::inherit_secrets(const Url& other) {
    if (server == other.server && userinfo.empty()) {
        userinfo = other.userinfo;
    }
    if (server == other.server && secret_query.empty()) {
        secret_query = other.secret_query;
    }
}

bool Url::is_loopback() const {
    return host == "[::1]" || host == "localhost" || host.ends_with(".localhost") ||
           (host.starts_with("127.") && host.find_first_not_of("0123456789.") == std::string_view::npos);
}

std::string path_segment(std::string_view text) {
    return percent_encode(text, "\"#%/<>?[\\]^`{|}");
}

std::string normal_path(std::string_view path) {
    if (path.find("://") != std::string_view::npos) {
        throw Error{ErrorCode::invalid_argument, printable_url(path) + ": this kind of URL is not supported"};
    }

    std::string plain = percent_decode(path);
    std::ranges::replace(plain, '\\', '/');
    if (std::ranges::count(split(plain, '/'), "..") > 0) {
        throw Error{ErrorCode::invalid_argument, printable_url(path) + ": a path may not contain \"..\""};
    }

    std::string normal;
    for (const std::string_view segment : split(path, '/')) {
        if (segment != ".") {
            normal += path_segment(percent_decode(segment)) + "/";
        }
    }
    if (!normal.empty() && !path.ends_with('/')) {
        normal.pop_back();
    }
    return normal;
}

void add_to_query(std::string& query, std::string_view parameters) {
    query.append(query.empty() || parameters.empty() ? "" : "&").append(parameters);
}

}  // namespace remote

bool is_http_url(std::string_view text) noexcept {
    const auto begins_with = [text](std::string_view scheme) {
        return text.size() >= scheme.size() &&
               std::equal(scheme.begin(), scheme.end(), text.begin(), [](char lower, char letter) {
                   return letter == lower || (lower >= 'a' && letter == lower - 'a' + 'A');
               });
    };
    return begins_with("http://") || begins_with("https://");
}

std::string printable_url(std::string_view url) {
    try {
        return remote::Url::parse(url).name();
    } catch (const Error&) {
        // Where the password ends is not certain, so all goes that could be part of it.
        const std::size_t scheme = url.find("://");
        const std::size_t authority = scheme == std::string_view::npos ? 0 : scheme + 3;
        std::string_view rest = url.substr(authority);
        const std::size_t query = rest.find('?');
        const std::size_t at = rest.rfind('@');
        const bool has_user = at != std::string_view::npos && (authority > 0 || rest.find(':') < at);
        rest = rest.substr(0, query).substr(has_user ? std::min(at + 1, query) : 0);
        return remote::percent_encode(std::string{url.substr(0, authority)}.append(rest));
    }
}

}  // namespace datacache
