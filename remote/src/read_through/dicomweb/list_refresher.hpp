#pragma once

#include <datacache/dicomweb.hpp>

#include "memcache/internal/prefetcher.hpp"
#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

namespace datacache::remote {

/// Asks the server, in the background, for listings that were answered from the cache. Thread-safe.
class ListRefresher {
public:
    /// Borrows both.
    ListRefresher(DicomwebSource& source, ReadThrough& through);

    /// Breaks off what is under way.
    ~ListRefresher();

    ListRefresher(const ListRefresher&) = delete;
    ListRefresher& operator=(const ListRefresher&) = delete;

    void submit(const Resource& entity, const ListOptions& options);

private:
    struct Job;
    void refresh(const Job& job) noexcept;

    DicomwebSource& source_;
    ReadThrough& through_;
    std::stop_source closing_;

    /// Not the ReadThrough's own, where a listing would wait behind every frame that is queued.
    const std::shared_ptr<detail::Prefetcher> queue_;
};

}  // namespace datacache::remote
