#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

#include <algorithm>

#include "remote/src/read_through/dicomweb/frame_fetch.hpp"
#include "remote/src/read_through/dicomweb/json_replies.hpp"
#include "remote/src/read_through/gateway_failure.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_server_name_bytes = 200;

/// A name that is a URL gives the ids that a service at that URL has with no name.
Url root_named(std::string_view name) {
    if (name.size() > max_server_name_bytes) {
        throw Error{ErrorCode::invalid_argument, "a server's name may have at most 200 bytes"};
    }
    if (is_http_url(name)) {
        return service_root(name);
    }
    Url root;
    root.server = "dicomweb://" + path_segment(name);
    root.path += '/';
    return root;
}

/// A server that has lost a study, or a gateway that leads elsewhere, must not take a kept one from its user.
bool is_kept(const Resource& resource, const FetchRequest& request, DataCache& cache) {
    return request.cached && !resource.study.empty() &&
           cache.group_info(percent_decode(resource.study)).kept_until;
}

bool has_expired(const std::weak_ptr<const Instance>& instance) {
    return instance.expired();
}

}  // namespace

DicomwebSource::DicomwebSource(std::string_view url, std::string_view name, const HttpOptions& options,
                               std::uint64_t max_bytes)
    : root_{service_root(url)},
      named_root_{name.empty() ? root_ : root_named(name)},
      max_bytes_{max_bytes},
      client_{options, root_} {}

Location DicomwebSource::locate(std::string_view key) const {
    const Resource resource = Resource::parse(root_, key);
    return {.group = resource.study.empty() ? named_root_.server : percent_decode(resource.study),
            .item = named_root_.name() + resource.url.text().substr(root_.name().size()),
            .server = root_.server};
}

Answer DicomwebSource::fetch(const FetchRequest& request, Download& download) {
    const Resource resource = Resource::parse(root_, request.key);
    if (resource.kind == Resource::Kind::entity || resource.kind == Resource::Kind::other) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() + " is not one frame, metadata or a search"};
    }
    const Answer answer = resource.kind == Resource::Kind::frame
                              ? fetch_described_frame(resource, request, download)
                              : fetch_json(resource, request, download);
    return answer == Answer::absent && is_kept(resource, request, download.cache()) ? Answer::unreachable
                                                                                    : answer;
}

Answer DicomwebSource::fetch_described_frame(const Resource& frame, const FetchRequest& request,
                                             Download& download) {
    // Whoever refreshes a cached frame must doubt what described it, too.
    std::shared_ptr<const Instance> instance = known_instance(frame);
    if (!instance || (request.cached && !doubts(request.key, *request.cached))) {
        if (std::shared_ptr<const Instance> described = ask_for_instance(frame, request.stop)) {
            instance = std::move(described);
        }
    }
    if (instance) {
        return fetch_frame({client_, root_, frame, *instance, max_bytes_, request.stop}, download);
    }
    return request.cached && has_frame(client_, frame.url, request.stop) ? Answer::unreachable
                                                                         : Answer::absent;
}

Answer DicomwebSource::fetch_json(const Resource& resource, const FetchRequest& request, Download& download) {
    const JsonAnswer reply = resource.kind == Resource::Kind::search
                                 ? fetch_matches(client_, root_, resource, request, download)
                                 : fetch_metadata(client_, resource.url, request, download);
    const bool says_less =
        reply.is_empty || (reply.has_gap && request.cached && gap_in(*request.cached).empty());
    return says_less && is_kept(resource, request, download.cache()) ? Answer::unreachable : reply.answer;
}

void DicomwebSource::probe(std::string_view /*key*/, const std::stop_token& stop) {
    // With credentials and the service's path, since a gateway may answer other requests by itself.
    static_cast<void>(client_.send({.url = root_, .method = "HEAD", .stop = stop, .may_retry = false}));
}

/// Release 0.1 took colour that a server had decompressed for the stored form, and did without a palette or
/// table that the metadata left out. It gave frames no content type.
bool DicomwebSource::doubts(std::string_view key, const Description& cached) const {
    const std::optional<dicom::FrameGeometry> geometry =
        cached.content_type.empty() ? dicom::parse_metadata(cached.metadata) : std::nullopt;
    if (!geometry) {
        return false;
    }
    if (const std::shared_ptr<const Instance> instance = known_instance(Resource::parse(root_, key))) {
        return instance->attributes.needs_more_than_its_frames() && !instance->server_is_silent;
    }
    return geometry->samples == 3 ||
           (geometry->photometric == dicom::Photometric::palette && geometry->display.palette.rgb.empty());
}

std::shared_ptr<const Instance> DicomwebSource::remember(const Url& url, const Url& metadata,
                                                         InstanceAttributes attributes,
                                                         bool server_is_silent) {
    auto instance = std::make_shared<const Instance>(std::move(attributes), metadata.text());
    instance->server_is_silent = server_is_silent;

    const std::lock_guard lock{mutex_};
    if (instances_.size() >= purge_at_) {
        std::erase_if(instances_,
                      [](const auto& entry) { return std::ranges::all_of(entry.second, has_expired); });
        purge_at_ = 2 * instances_.size() + 64;
    }

    std::vector<std::weak_ptr<const Instance>>& alike = instances_[url.path];
    for (const std::weak_ptr<const Instance>& weak : std::exchange(alike, {})) {
        const std::shared_ptr<const Instance> earlier = weak.lock();
        if (earlier && earlier->attributes.text_hash != instance->attributes.text_hash) {
            earlier->is_superseded = true;
        } else if (earlier) {
            earlier->server_is_silent = earlier->server_is_silent && server_is_silent;
            instance->server_is_silent = earlier->server_is_silent.load();
            alike.push_back(earlier);
        }
    }
    alike.push_back(instance);
    latest_ = instance;
    return instance;
}

BulkReader DicomwebSource::bulk_reader_for(const Resource& frame, const Instance& instance, DataCache& cache,
                                           const std::stop_token& stop) {
    return bulk_reader({client_, root_, frame, instance, max_bytes_, stop}, cache);
}

std::shared_ptr<const Instance> DicomwebSource::known_instance(const Resource& frame) const {
    const std::string path = frame.entity(root_).path;
    std::shared_ptr<const Instance> newest;
    const std::lock_guard lock{mutex_};
    if (const auto found = instances_.find(path); found != instances_.end()) {
        for (auto weak = found->second.rbegin(); weak != found->second.rend() && !newest; ++weak) {
            newest = weak->lock();
        }
    }
    return newest;
}

/// A server of static files describes only whole series, and may answer anything for one instance.
std::shared_ptr<const Instance> DicomwebSource::ask_for_instance(const Resource& frame,
                                                                 const std::stop_token& stop) {
    std::exception_ptr failure;
    try {
        if (std::shared_ptr<const Instance> instance = find_instance(frame, frame, stop)) {
            return instance;
        }
    } catch (const Error& error) {
        if (contact_of(error) != Contact::answered) {
            throw;
        }
        failure = std::current_exception();
    }

    Resource series = frame;
    series.instance.clear();
    std::shared_ptr<const Instance> instance = find_instance(frame, series, stop);
    if (!instance && failure) {
        std::rethrow_exception(failure);
    }
    return instance;
}

std::shared_ptr<const Instance> DicomwebSource::find_instance(const Resource& frame,
                                                              const Resource& described,
                                                              const std::stop_token& stop) {
    const Url metadata = described.entity(root_).below("metadata");
    std::optional<InstanceAttributes> attributes;
    DataSetSplitter splitter = instance_splitter(metadata.name(), [&](InstanceText&& text) {
        if (!described.instance.empty() || describes_instance(text.data_set, frame.instance)) {
            attributes = parse_instance(std::move(text));
        }
    });
    read_json(client_, metadata, stop, splitter);
    return attributes && !attributes->is_abridged
               ? remember(frame.entity(root_), metadata, std::move(*attributes))
               : nullptr;
}

}  // namespace datacache::remote
