#pragma once

#include <memory>
#include <mutex>
#include <unordered_map>

#include "remote/src/read_through/dicomweb/instance.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"
#include "remote/src/read_through/http/client.hpp"

namespace datacache::remote {

/// A key is the URL of a frame, of metadata or of a search.
class DicomwebSource final : public Source {
public:
    DicomwebSource(std::string_view url, const HttpOptions& options, std::uint64_t max_bytes);

    [[nodiscard]] Location locate(std::string_view key) const override;
    [[nodiscard]] Answer fetch(const FetchRequest& request, Download& download) override;
    void probe(std::string_view key, const std::stop_token& stop) override;

    [[nodiscard]] const Url& root() const noexcept { return root_; }

    /// While the result lives, its frames are fetched with no request for metadata.
    [[nodiscard]] std::shared_ptr<const Instance> remember(const Url& url, const Url& metadata,
                                                           InstanceAttributes attributes);

    /// Downloads what the instance of this frame links to. It borrows its arguments.
    [[nodiscard]] BulkReader bulk_reader_for(const Resource& frame, const Instance& instance,
                                             DataCache& cache);

private:
    /// Null if the server lacks it.
    [[nodiscard]] std::shared_ptr<const Instance> instance_at(const Url& url, const FetchRequest& request);

    const Url root_;
    const std::uint64_t max_bytes_;
    HttpClient client_;

    std::mutex mutex_;
    std::unordered_map<std::string, std::weak_ptr<const Instance>> instances_;
    std::size_t purge_at_ = 0;
    std::shared_ptr<const Instance> latest_;  // So that one who asks frame by frame needs no listing.
};

}  // namespace datacache::remote
