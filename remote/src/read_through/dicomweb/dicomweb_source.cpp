#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"
#include "remote/src/read_through/dicomweb/frame_fetch.hpp"
#include "remote/src/read_through/dicomweb/json_replies.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {

DicomwebSource::DicomwebSource(std::string_view url, const HttpOptions& options, std::uint64_t max_bytes)
    : root_{service_root(url)}, max_bytes_{max_bytes}, client_{options, root_} {}

Location DicomwebSource::locate(std::string_view key) const {
    const Resource resource = Resource::parse(root_, key);
    return {.group = resource.study.empty() ? root_.server : percent_decode(resource.study),
            .item = resource.url.text(),
            .server = root_.server};
}

Answer DicomwebSource::fetch(const FetchRequest& request, Download& download) {
    const Resource resource = Resource::parse(root_, request.key);
    if (resource.kind == Resource::Kind::search) {
        return fetch_matches(client_, resource.url, request.stop, download);
    }
    if (resource.kind == Resource::Kind::metadata) {
        return fetch_metadata(client_, resource.url, request, download);
    }
    if (resource.kind != Resource::Kind::frame) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() + " is not one frame, metadata or a search"};
    }

    const std::shared_ptr<const Instance> instance = instance_at(resource.entity(root_), request);
    if (!instance) {
        return Answer::absent;
    }
    return fetch_frame({client_, root_, resource, *instance, max_bytes_, request.stop}, download);
}

void DicomwebSource::probe(std::string_view /*key*/, const std::stop_token& stop) {
    client_.probe(root_, stop);
}

std::shared_ptr<const Instance> DicomwebSource::remember(const Url& url, const Url& metadata,
                                                         InstanceAttributes attributes) {
    auto instance = std::make_shared<const Instance>(std::move(attributes), metadata.text());
    const std::lock_guard lock{mutex_};
    if (instances_.size() >= purge_at_) {
        std::erase_if(instances_, [](const auto& entry) { return entry.second.expired(); });
        purge_at_ = 2 * instances_.size() + 64;
    }
    if (const std::shared_ptr<const Instance> earlier =
            std::exchange(instances_[url.path], instance).lock()) {
        earlier->is_superseded = true;
    }
    latest_ = instance;
    return instance;
}

BulkReader DicomwebSource::bulk_reader_for(const Resource& frame, const Instance& instance,
                                           DataCache& cache) {
    return bulk_reader({client_, root_, frame, instance, max_bytes_, {}}, cache);
}

std::shared_ptr<const Instance> DicomwebSource::instance_at(const Url& url, const FetchRequest& request) {
    // Whoever doubts a cached frame must doubt what described it, too.
    if (const std::lock_guard lock{mutex_}; !request.cached && instances_.contains(url.path)) {
        if (std::shared_ptr<const Instance> known = instances_[url.path].lock()) {
            return known;
        }
    }

    std::optional<InstanceAttributes> attributes;
    DataSetSplitter splitter = instance_splitter(
        url.name(), [&attributes](InstanceText&& text) { attributes = parse_instance(std::move(text)); });
    const HttpResponse response =
        client_.send({.url = url.below("metadata"), .headers = accept_json(), .stop = request.stop},
                     {.write = [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); }});
    if (!response.is_success() && !response.is_absent()) {
        throw response.failure();
    }
    splitter.finish();
    return attributes ? remember(url, url.below("metadata"), std::move(*attributes)) : nullptr;
}

}  // namespace datacache::remote
