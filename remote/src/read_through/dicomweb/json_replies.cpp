#include "remote/src/read_through/dicomweb/json_replies.hpp"

#include <set>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "remote/src/read_through/dicomweb/json_data_set.hpp"
#include "remote/src/read_through/gateway_failure.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::uint64_t page_matches = 200;
constexpr std::uint64_t max_matches = 1'000'000;

/// A series takes about 1 KiB.
constexpr std::size_t max_series_list_bytes = 32 << 20;

constexpr dicom::Tag study_series_count_tag = 0x0020'1206;

/// Begins the source's own metadata of a reply that lacks something. A message follows.
constexpr std::string_view gap_label = "incomplete: ";

HttpRequest json_request(const Url& url, const std::stop_token& stop) {
    return {.url = url, .headers = {{"Accept", "application/dicom+json"}}, .stop = stop};
}

Description describe_matches(const HttpResponse& head, DataCache& cache) {
    return {.content_type = "application/dicom+json",
            .no_store = describe_reply(head, cache).no_store,
            .origin = head.origin};
}

class PagedSearch {
public:
    /// `begin` hears of the first page, before any match.
    struct Receiver {
        std::function<void(const HttpResponse& head)> begin;
        std::function<void(const std::string& match)> add;
    };

    PagedSearch(HttpClient& client, const Url& url, const FetchRequest& request, Receiver receiver)
        : client_{client}, url_{url}, request_{request}, receiver_{std::move(receiver)} {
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
                receiver_.begin(head);
            }
        };
        HttpRequest request = json_request(page, request_.stop);
        request.cached = request_.cached;  // It has no validators, but it shortens the wait for a gateway.
        HttpResponse response = client_.send(
            request, {begin, [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); }});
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
        ++matches_;
        receiver_.add(match);
    }

    HttpClient& client_;
    Url url_;
    const FetchRequest& request_;
    Receiver receiver_;
    std::uint64_t offset_ = 0;
    std::uint64_t limit_ = unlimited;

    std::uint64_t matches_ = 0;
    std::string first_match_;
    bool page_is_new_ = true;
    bool repeats_ = false;
};

/// The attributes of a study or a series that SeriesSearch reads, or adds to a list.
bool is_series_list_tag(dicom::Tag tag) {
    namespace tags = dicom::tags;
    return tag == tags::study_uid || tag == study_series_count_tag || tag == tags::series_uid ||
           tag == tags::series_number || tag == tags::series_description || tag == tags::modality;
}

/// A search for all the series of a study. A server may cut it short without a word, and never give the rest.
class SeriesSearch {
public:
    SeriesSearch(HttpClient& client, const Url& root, const Resource& search, const FetchRequest& request)
        : client_{client}, root_{root}, search_{search}, request_{request} {}

    JsonAnswer run(Download& download) {
        Description description;
        PagedSearch pages{
            client_,
            search_.url,
            request_,
            {[&](const HttpResponse& head) { description = describe_matches(head, download.cache()); },
             [this](const std::string& match) { add(match); }}};
        if (pages.run() == Answer::absent) {
            return {};
        }

        const std::size_t stated = uids_.empty() ? 0 : stated_count();
        if (uids_.size() < stated) {
            read_if_given(search_.entity(root_).below("metadata"),
                          [this](const std::string& instance) { add(instance); });
        }
        if (uids_.size() < stated) {
            description.metadata = std::string{gap_label} + "the server lists only " +
                                   std::to_string(uids_.size()) + " of the study's " +
                                   std::to_string(stated) + " series";
        }

        array_ += ']';
        download.begin(std::move(description), array_.size());
        download.write(bytes_of(array_));
        return {Answer::sent, uids_.empty(), uids_.size() < stated};
    }

private:
    static dicom::DataSet parse(const std::string& text) {
        return parse_data_set(text, is_series_list_tag,
                              [](std::span<const dicom::Tag>, const std::string&) { return std::nullopt; });
    }

    void add(const std::string& match) {
        const dicom::DataSet series = parse(match);
        if (!uids_.insert(dicom::Scope{series}.code(dicom::tags::series_uid)).second) {
            return;
        }
        array_.append(uids_.size() > 1 ? "," : "").append(match);
        if (array_.size() > max_series_list_bytes) {
            throw Error{ErrorCode::too_large, search_.url.name() + ": the list has more than 32 MiB of JSON"};
        }
    }

    /// 0 if the server does not say. One of static files answers with all its studies.
    std::size_t stated_count() {
        Url url = root_.below("studies");
        add_to_query(url.query, "StudyInstanceUID=" + percent_encode(percent_decode(search_.study), "%&#+"));
        std::int32_t count = 0;
        read_if_given(url, [&](const std::string& match) {
            const dicom::DataSet study = parse(match);
            if (const dicom::Scope scope{study};
                scope.code(dicom::tags::study_uid) == percent_decode(search_.study)) {
                count = std::max(count, scope.integer(study_series_count_tag).value_or(0));
            }
        });
        return static_cast<std::size_t>(count);
    }

    /// A user may be allowed one study, and no search for studies. A silent server is an outage all the same.
    void read_if_given(const Url& url, DataSetSplitter::Consumer consume) {
        const auto is_wanted = [](std::string_view name) {
            return is_series_list_tag(parse_tag(name).value_or(0));
        };
        DataSetSplitter splitter{url.name(), is_wanted, std::move(consume)};
        try {
            read_json(client_, url, request_.stop, splitter);
        } catch (const Error& error) {
            if (error.code() == ErrorCode::closed || contact_of(error) != Contact::answered) {
                throw;
            }
        }
    }

    HttpClient& client_;
    const Url& root_;
    const Resource& search_;
    const FetchRequest& request_;
    std::set<std::string> uids_;
    std::string array_ = "[";
};

}  // namespace

JsonAnswer fetch_metadata(HttpClient& client, const Url& url, const FetchRequest& request,
                          Download& download) {
    bool is_empty = true;
    DataSetSplitter splitter{url.name(), [](std::string_view) { return false; },
                             [&is_empty](const std::string&) { is_empty = false; }};
    const auto begin = [&](const HttpResponse& head) {
        Description description = describe_reply(head, download.cache());
        if (head.is_partial_list()) {
            description.metadata = std::string{gap_label} + "the server left out some instances (HTTP 206)";

            // A "not modified" would keep it incomplete.
            description.etag.clear();
            description.modified.reset();
        }
        download.begin(std::move(description), head.body_size());
    };
    const auto write = [&](std::span<const std::byte> bytes) {
        splitter.write(bytes);
        download.write(bytes);
    };

    HttpRequest conditional = json_request(url, request.stop);
    conditional.cached = request.cached;
    const HttpResponse response =
        client.send(conditional, {.begin = begin, .write = write, .takes_partial_list = true});
    splitter.finish();

    if (response.is_partial_list()) {
        return {Answer::sent, is_empty, true};
    }
    const Answer answer = response.status == 204 ? Answer::absent : answer_of(response, request, download);
    return {answer, answer == Answer::sent && is_empty};
}

JsonAnswer fetch_matches(HttpClient& client, const Url& root, const Resource& search,
                         const FetchRequest& request, Download& download) {
    if (!search.study.empty() && search.url.text() == search.entity(root).below("series").text() &&
        search.series.empty()) {
        return SeriesSearch{client, root, search, request}.run(download);
    }

    bool is_empty = true;
    const auto begin = [&](const HttpResponse& head) {
        download.begin(describe_matches(head, download.cache()), std::nullopt);
    };
    const auto add = [&](const std::string& match) {
        download.write(bytes_of((std::exchange(is_empty, false) ? "[" : ",") + match));
    };
    const Answer answer = PagedSearch{client, search.url, request, {begin, add}}.run();
    if (answer == Answer::sent) {
        download.write(bytes_of(is_empty ? "[]" : "]"));
    }
    return {answer, is_empty};
}

void read_json(HttpClient& client, const Url& url, const std::stop_token& stop, DataSetSplitter& splitter) {
    const HttpResponse response =
        client.send(json_request(url, stop),
                    {.write = [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); },
                     .takes_partial_list = true});
    if (!response.is_success() && !response.is_absent() && !response.is_partial_list()) {
        throw response.failure();
    }
    splitter.finish();
}

std::string gap_in(const Description& description) {
    return description.metadata.starts_with(gap_label) ? description.metadata.substr(gap_label.size()) : "";
}

Description describe_reply(const HttpResponse& response, DataCache& cache) {
    Description description = response.describe();
    description.no_store = description.no_store || cache.options().read_only;
    return description;
}

}  // namespace datacache::remote
