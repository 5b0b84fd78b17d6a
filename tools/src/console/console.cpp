#include <datacache/console.hpp>

#include <optional>
#include <string_view>
#include <utility>

#include "tools/src/console/access.hpp"
#include "tools/src/console/api.hpp"
#include "tools/src/console/page_files.hpp"
#include "tools/src/console/server.hpp"

namespace datacache {
namespace web {
namespace {

std::string_view page_file_at(std::string_view path) {
    if (!path.starts_with('/')) {
        return {};
    }
    return page_file(path == "/" ? "index.html" : path.substr(1));
}

std::string content_type_at(std::string_view path) {
    if (path.ends_with(".js")) {
        return "text/javascript; charset=utf-8";
    }
    if (path.ends_with(".css")) {
        return "text/css; charset=utf-8";
    }
    return path.ends_with(".svg") ? "image/svg+xml" : "text/html; charset=utf-8";
}

Reply explain_status(int status) {
    if (status == 413 || status == 414) {
        return failure(status, "too_large", "the request is too large");
    }
    return failure(status, "failed", "the request could not be read or answered");
}

}  // namespace

/// Decides who gets what. The page's own files say nothing of the cache, and are all that needs no token.
class Site {
public:
    Site(DataCache& cache, ConsoleOptions options)
        : token_{choose_token(std::move(options.token))},
          subject_{.cache = cache, .master = open_master(options), .origins = options.origins},
          server_{options.port,
                  {.screen = [this](const RequestHead& head) { return screen(head); },
                   .answer = [this](const RequestHead& head,
                                    const std::string& body) { return answer(head, body); },
                   .explain = explain_status}} {}

    [[nodiscard]] const std::string& token() const noexcept { return token_; }
    [[nodiscard]] std::uint16_t port() const noexcept { return server_.port(); }

private:
    [[nodiscard]] std::optional<Reply> screen(const RequestHead& head) const;
    [[nodiscard]] Reply answer(const RequestHead& head, const std::string& body);

    std::string token_;
    Subject subject_;
    Server server_;  // Last, because its threads use the rest.
};

std::optional<Reply> Site::screen(const RequestHead& head) const {
    if (!has_loopback_host(head)) {
        return failure(403, "forbidden", "the Host header must name 127.0.0.1 or localhost");
    }
    if (!has_own_origin(head)) {
        return failure(403, "forbidden", "the request's Origin is not the console's own page");
    }

    const bool is_page_file = !page_file_at(head.path).empty();
    if (!is_page_file && !bears_token(head.authorization, token_)) {
        return failure(401, "unauthorized", "send the console's token as \"Authorization: Bearer TOKEN\"");
    }

    const std::string method{is_page_file ? "GET" : method_of_call(head.path)};
    if (method.empty()) {
        return failure(404, "not_found", "the console has nothing at this path");
    }
    if (method != head.method) {
        Reply reply = failure(405, "wrong_method", "this path takes only " + method);
        reply.allow = method;
        return reply;
    }
    return std::nullopt;
}

Reply Site::answer(const RequestHead& head, const std::string& body) {
    if (const std::string_view file = page_file_at(head.path); !file.empty()) {
        return {.content_type = content_type_at(head.path), .body = std::string{file}};
    }
    return call(subject_, head.path, body);
}

}  // namespace web

Console::Console(DataCache& cache, ConsoleOptions options)
    : site_{std::make_unique<web::Site>(cache, std::move(options))} {}

Console::~Console() = default;

std::string Console::url() const {
    return "http://127.0.0.1:" + std::to_string(port()) + "/#token=" + token();
}

std::uint16_t Console::port() const noexcept {
    return site_->port();
}

const std::string& Console::token() const noexcept {
    return site_->token();
}

}  // namespace datacache
