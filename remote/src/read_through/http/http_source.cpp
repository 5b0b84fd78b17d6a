#include "remote/src/read_through/http/http_source.hpp"

namespace datacache {
namespace remote {

HttpSource::HttpSource(std::string_view base_url, const HttpOptions& options)
    : base_{base_url.empty() ? std::nullopt : std::optional{Url::parse(base_url)}}, client_{options, base_} {}

Location HttpSource::locate(std::string_view key) const {
    const Url url = url_of(key);
    return {.group = url.server, .item = url.text(), .server = url.server};
}

Answer HttpSource::fetch(const FetchRequest& request, Download& download) {
    return client_.fetch(url_of(request.key), request, download);
}

void HttpSource::probe(std::string_view key, const std::stop_token& stop) {
    client_.probe(url_of(key), stop);
}

Description HttpSource::put(std::string_view key, std::span<const std::byte> bytes,
                            std::string_view content_type, const std::stop_token& stop) {
    const std::string type{content_type.empty() ? "application/octet-stream" : content_type};
    const HttpResponse response = client_.send({.url = url_of(key),
                                                .method = "PUT",
                                                .headers = {{"Content-Type", type}},
                                                .body = bytes,
                                                .stop = stop});
    if (!response.is_success()) {
        throw response.failure();
    }

    Description description = response.describe();
    description.content_type = type;
    return description;
}

bool HttpSource::remove(std::string_view key, const std::stop_token& stop) {
    const HttpResponse response = client_.send({.url = url_of(key), .method = "DELETE", .stop = stop});
    if (!response.is_success() && !response.is_absent()) {
        throw response.failure();
    }
    return response.is_success();
}

Url HttpSource::url_of(std::string_view key) const {
    if (is_http_url(key)) {
        return Url::parse(key);
    }

    const std::string path = normal_path(key);
    if (!base_) {
        throw Error{ErrorCode::invalid_argument,
                    printable_url(key) + " is not an http(s) URL, and there is no server for relative paths"};
    }
    return base_->below(path);
}

}  // namespace remote

std::shared_ptr<Source> http_source(std::string_view base_url, const HttpOptions& options) {
    return std::make_shared<remote::HttpSource>(base_url, options);
}

}  // namespace datacache
