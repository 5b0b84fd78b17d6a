#include "remote/src/read_through/dicomweb/list_refresher.hpp"

#include "memcache/internal/errors.hpp"
#include "remote/src/read_through/dicomweb/listing.hpp"

namespace datacache::remote {

struct ListRefresher::Job final : detail::PrefetchJob {
    Job(Resource resource, ListOptions given)
        : PrefetchJob{1}, entity{std::move(resource)}, options{std::move(given)} {}

    const Resource entity;
    const ListOptions options;
};

ListRefresher::ListRefresher(DicomwebSource& source, ReadThrough& through)
    : source_{source},
      through_{through},
      queue_{std::make_shared<detail::Prefetcher>(detail::waits_of(through.cache()), "dc-refresh",
                                                  through.options().concurrency)} {
    queue_->fetch_with([this](detail::PrefetchJob& job, std::size_t /*index*/) {
        refresh(static_cast<const Job&>(job));
        return &PrefetchResult::read;
    });
}

ListRefresher::~ListRefresher() {
    closing_.request_stop();
    queue_->close();
}

void ListRefresher::submit(const Resource& entity, const ListOptions& options) {
    queue_->submit(std::make_shared<Job>(entity, options));
}

void ListRefresher::refresh(const Job& job) noexcept {
    DicomwebCatalog catalog;
    try {
        const EitherStop stop{job.options.stop, closing_.get_token()};
        catalog = list_entity(source_, through_, job.entity, never, stop.token());
    } catch (...) {
        const Error error = detail::current_error(ErrorCode::remote_error);
        if (error.code() == ErrorCode::closed) {
            return;
        }
        if (!job.options.on_refreshed) {
            detail::call_quietly(through_.cache().options().on_error, error);
        }
        catalog.failures.push_back({job.entity.url.name(), error.code(), error.what()});
    }
    detail::call_quietly(job.options.on_refreshed, catalog);
}

}  // namespace datacache::remote
