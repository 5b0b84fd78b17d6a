#pragma once

#include <memory>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "remote/src/read_through/dicomweb/instance.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"
#include "remote/src/read_through/http/client.hpp"

namespace datacache::remote {

/// A key is the URL of a frame, of metadata or of a search.
class DicomwebSource final : public Source {
public:
    /// `name`, unless it is empty, stands for `url` in the ids of items.
    DicomwebSource(std::string_view url, std::string_view name, const HttpOptions& options,
                   std::uint64_t max_bytes);

    [[nodiscard]] Location locate(std::string_view key) const override;
    [[nodiscard]] Answer fetch(const FetchRequest& request, Download& download) override;
    void probe(std::string_view key, const std::stop_token& stop) override;
    [[nodiscard]] bool doubts(std::string_view key, const Description& cached) const override;

    [[nodiscard]] const Url& root() const noexcept { return root_; }

    /// While the result lives, its frames are fetched with no request for metadata.
    [[nodiscard]] std::shared_ptr<const Instance> remember(const Url& url, const Url& metadata,
                                                           InstanceAttributes attributes,
                                                           bool server_is_silent = false);

    /// Downloads what the instance of this frame links to. It borrows its arguments.
    [[nodiscard]] BulkReader bulk_reader_for(const Resource& frame, const Instance& instance,
                                             DataCache& cache, const std::stop_token& stop);

private:
    [[nodiscard]] Answer fetch_described_frame(const Resource& frame, const FetchRequest& request,
                                               Download& download);
    [[nodiscard]] Answer fetch_json(const Resource& resource, const FetchRequest& request,
                                    Download& download);

    /// Each is null if the instance of this frame is not found: in a listing that still lives; on the server;
    /// in one reply of the server's.
    [[nodiscard]] std::shared_ptr<const Instance> known_instance(const Resource& frame) const;
    [[nodiscard]] std::shared_ptr<const Instance> ask_for_instance(const Resource& frame,
                                                                   const std::stop_token& stop);
    [[nodiscard]] std::shared_ptr<const Instance> find_instance(const Resource& frame,
                                                                const Resource& described,
                                                                const std::stop_token& stop);

    const Url root_;
    const Url named_root_;
    const std::uint64_t max_bytes_;
    HttpClient client_;

    mutable std::mutex mutex_;

    /// By path: the instances that the latest description holds for, oldest first.
    std::unordered_map<std::string, std::vector<std::weak_ptr<const Instance>>> instances_;
    std::size_t purge_at_ = 0;
    std::shared_ptr<const Instance> latest_;  // So that one who asks frame by frame needs no listing.
};

}  // namespace datacache::remote
