#include "remote/src/read_through/dicomweb/json_replies.hpp"

#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::uint64_t page_matches = 200;
constexpr std::uint64_t max_matches = 1'000'000;

class PagedSearch {
public:
    PagedSearch(HttpClient& client, const Url& url, const std::stop_token& stop, Download& download)
        : client_{client}, url_{url}, stop_{stop}, download_{download} {
        url_.query.clear();
        for (const std::string_view parameter : split(url.query, '&')) {
            const auto [name, value] = cut(parameter, '=');
            if (name != "offset" && name != "limit") {
                add_to_query(url_.query, parameter);
            } else if (const std::optional<std::uint32_t> count = to_number<std::uint32_t>(value)) {
                (name == "offset" ? offset_ : limit_) = *count;
            } else {
                throw Error{ErrorCode::invalid_argument,
                            "a search's " + std::string{name} + " must be a count"};
            }
        }
    }

    /// A short page proves nothing, since a server may have a lower limit, and need not say so.
    Answer run() {
        for (bool is_first = true, has_more = true; has_more; is_first = false) {
            const std::uint64_t before = matches_;
            const HttpResponse response = read_page(is_first);
            if (response.is_absent() && is_first) {
                return Answer::absent;
            }
            if (!response.is_success() && !response.is_absent()) {
                throw response.failure();
            }
            if (repeats_ && response.header("warning").find("additional results") != std::string_view::npos) {
                throw Error{ErrorCode::remote_error,
                            url_.name() + ": the server has more, but ignores the offset"};
            }
            has_more = matches_ > before && matches_ < limit_;
        }
        download_.write(bytes_of(matches_ == 0 ? "[]" : "]"));
        return Answer::sent;
    }

private:
    HttpResponse read_page(bool is_first) {
        Url page = url_;
        add_to_query(page.query, "limit=" + std::to_string(std::min(page_matches, limit_ - matches_)) +
                                     "&offset=" + std::to_string(offset_ + matches_));

        DataSetSplitter splitter{url_.name(), [](std::string_view) { return true; },
                                 [this](const std::string& match) { add(match); }};
        page_is_new_ = true;
        const auto begin = [&](const HttpResponse& head) {
            if (is_first) {
                download_.begin({.content_type = "application/dicom+json",
                                 .no_store = head.describe().no_store,
                                 .origin = head.origin},
                                std::nullopt);
            }
        };
        HttpResponse response =
            client_.send({.url = page, .headers = accept_json(), .stop = stop_},
                         {begin, [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); }});
        splitter.finish();
        return response;
    }

    void add(const std::string& match) {
        // A server that does not page sends its first match again.
        if (std::exchange(page_is_new_, false)) {
            repeats_ = match == first_match_;
        }
        if (repeats_ || matches_ == limit_) {
            return;
        }
        if (matches_ == max_matches) {
            throw Error{ErrorCode::too_large, url_.name() + ": more than a million matches"};
        }
        if (matches_ == 0) {
            first_match_ = match;
        }
        download_.write(bytes_of((matches_++ == 0 ? "[" : ",") + match));
    }

    HttpClient& client_;
    Url url_;
    const std::stop_token& stop_;
    Download& download_;
    std::uint64_t offset_ = 0;
    std::uint64_t limit_ = unlimited;

    std::uint64_t matches_ = 0;
    std::string first_match_;
    bool page_is_new_ = true;
    bool repeats_ = false;
};

}  // namespace

Answer fetch_metadata(HttpClient& client, const Url& url, const FetchRequest& request, Download& download) {
    DataSetSplitter splitter{url.name(), [](std::string_view) { return false; }, [](const std::string&) {}};
    const Answer answer =
        client.fetch(url, request, download, accept_json(),
                     [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); });
    splitter.finish();
    return answer;
}

Answer fetch_matches(HttpClient& client, const Url& url, const std::stop_token& stop, Download& download) {
    return PagedSearch{client, url, stop, download}.run();
}

}  // namespace datacache::remote
