#include <datacache/read_through.hpp>

#include "memcache/internal/prefetcher.hpp"
#include "remote/src/read_through/output_file.hpp"
#include "remote/src/read_through/resolver.hpp"

namespace datacache {

class remote::PrefetchBatch final : public detail::PrefetchJob {
public:
    PrefetchBatch(std::vector<std::string> all, ReadOptions read)
        : PrefetchJob{all.size()}, keys{std::move(all)}, options{std::move(read)} {}

    const std::vector<std::string> keys;
    const ReadOptions options;
};

namespace {

using remote::Copy;

/// Hands a copy to the caller. Returns false if it has gone from the cache since it was found.
using Delivery = std::function<bool(Copy&, Fetched&)>;

constexpr int max_deliveries = 4;

Fetched read(remote::Resolver& resolver, std::string_view key, const ReadOptions& options,
             const Delivery& deliver) {
    const remote::Target target = resolver.target_of(key, options.checksum);
    for (int attempt = 0; attempt < max_deliveries; ++attempt) {
        // One failure may only mean that another thread replaced the item. A second means damage.
        remote::Resolution resolution = resolver.resolve(target, options, attempt > 1);
        Fetched fetched{.downloaded = resolution.downloaded,
                        .offline = resolution.offline,
                        .offline_cause = resolution.offline_cause};
        if (!resolution.copy) {
            return fetched;
        }

        Copy& copy = *resolution.copy;
        if (resolution.offline && resolver.forbids_offline_use(copy.record, options)) {
            fetched.stale = true;
            return fetched;
        }

        const std::optional<Clock::WallTime> modified = copy.record.description.modified;
        const bool is_known =
            modified && options.if_modified_since && *modified <= *options.if_modified_since;
        if (!is_known && !deliver(copy, fetched)) {
            continue;
        }
        resolver.note_access(copy);
        fetched.status = is_known ? Fetched::Status::not_modified : Fetched::Status::found;
        fetched.stale = (resolution.offline && !resolver.is_fresh(copy.record, options)) ||
                        (!resolution.downloaded && resolver.is_doubted(target, copy));
        fetched.size_bytes = copy.size_bytes;
        fetched.description = std::move(copy.record.description);
        return fetched;
    }
    throw Error{ErrorCode::io_error, target.name + " left the cache each time before it could be read"};
}

}  // namespace

struct ReadThrough::Parts {
    Parts(std::unique_ptr<DataCache> own, DataCache* borrowed, std::shared_ptr<Source> source,
          const ReadThroughOptions& options)
        : own_cache{std::move(own)},
          cache{own_cache ? *own_cache : *borrowed},
          resolver{cache, std::move(source), options},
          prefetcher{std::make_shared<detail::Prefetcher>(detail::waits_of(cache), "dc-fetch",
                                                          options.concurrency)} {
        prefetcher->fetch_with([this](detail::PrefetchJob& job, std::size_t index) {
            const auto& batch = static_cast<const remote::PrefetchBatch&>(job);
            return prefetch(batch.keys[index], batch.options);
        });
    }

    ~Parts() { prefetcher->close(); }

    Parts(const Parts&) = delete;
    Parts& operator=(const Parts&) = delete;

    detail::PrefetchOutcome prefetch(const std::string& key, const ReadOptions& options) noexcept {
        try {
            const Fetched fetched = ensure(key, options);
            if (fetched.status == Fetched::Status::not_found) {
                return &PrefetchResult::missing;
            }
            return fetched.downloaded ? &PrefetchResult::read : &PrefetchResult::resident;
        } catch (...) {
            const Error error = detail::current_error(ErrorCode::remote_error);
            if (error.code() == ErrorCode::closed) {
                return &PrefetchResult::skipped;
            }
            detail::call_quietly(cache.options().on_error, error);
            return &PrefetchResult::failed;
        }
    }

    Fetched ensure(std::string_view key, const ReadOptions& options) {
        return read(resolver, key, options, [](Copy&, Fetched&) { return true; });
    }

    void stop() {
        resolver.close();
        prefetcher->close();
    }

    const std::unique_ptr<DataCache> own_cache;
    DataCache& cache;
    remote::Resolver resolver;
    const std::shared_ptr<detail::Prefetcher> prefetcher;
};

ReadThrough::ReadThrough(DataCache& cache, std::shared_ptr<Source> source, const ReadThroughOptions& options)
    : parts_{std::make_unique<Parts>(nullptr, &cache, std::move(source), options)} {}

ReadThrough::ReadThrough(Options cache_options, std::shared_ptr<Source> source,
                         const ReadThroughOptions& options)
    : parts_{std::make_unique<Parts>(std::make_unique<DataCache>(std::move(cache_options)), nullptr,
                                     std::move(source), options)} {}

ReadThrough::~ReadThrough() {
    parts_->stop();
}

Fetched ReadThrough::get(std::string_view key, const ReadOptions& options) {
    return read(parts_->resolver, key, options, [this](Copy& copy, Fetched& fetched) {
        if (copy.pin) {
            fetched.item = std::move(copy.pin);
            return true;
        }

        // It may have been replaced since it was found, so it must speak for itself.
        fetched.item = cache().get_any(copy.id);
        if (std::optional<remote::Record> record = remote::decode_record(fetched.item.metadata())) {
            record->description.no_store = copy.record.description.no_store;
            copy.record = std::move(*record);
            copy.size_bytes = fetched.item.element_type() ? fetched.item.bytes().size() : copy.size_bytes;
        }
        return static_cast<bool>(fetched.item);
    });
}

Fetched ReadThrough::copy(std::string_view key, const Consumer& consume, const ReadOptions& options) {
    const Consumer consume_until_stopped = [&](std::span<const std::byte> bytes) {
        remote::throw_if_stopped(options.stop);
        consume(bytes);
    };

    // If damage is found halfway, the item is fetched again, and the rest comes from the new copy.
    std::uint64_t offset = 0;
    Copy begun;
    const auto cannot_go_on = [&begun] {
        return Error{ErrorCode::damaged,
                     "the cached item was damaged or replaced while it was being read, and "
                     "the source cannot give the rest of its " +
                         std::to_string(begun.size_bytes) + " bytes"};
    };
    Fetched fetched = read(parts_->resolver, key, options, [&](const Copy& found, const Fetched& how) {
        if (offset > 0 && !remote::is_same_version(found, begun) &&
            (how.downloaded || !remote::is_same_record(found, begun))) {
            throw cannot_go_on();
        }
        begun = {found.id, found.record, found.size_bytes};
        return remote::read_copy(cache(), found, offset, consume_until_stopped);
    });
    if (offset > 0 && !fetched) {
        throw cannot_go_on();
    }
    return fetched;
}

Fetched ReadThrough::save(std::string_view key, const std::filesystem::path& file,
                          const ReadOptions& options) {
    remote::OutputFile output{file};
    Fetched fetched =
        copy(key, [&output](std::span<const std::byte> bytes) { output.write(bytes); }, options);
    if (fetched) {
        output.commit();
    }
    return fetched;
}

Fetched ReadThrough::ensure(std::string_view key, const ReadOptions& options) {
    return parts_->ensure(key, options);
}

RemotePrefetch ReadThrough::prefetch(std::vector<std::string> keys, const ReadOptions& options) {
    auto batch = std::make_shared<remote::PrefetchBatch>(std::move(keys), options);
    parts_->prefetcher->submit(batch);
    return RemotePrefetch{std::move(batch)};
}

void RemotePrefetch::cancel() noexcept {
    if (batch_) {
        batch_->cancel();
    }
}

PrefetchResult RemotePrefetch::wait() {
    return batch_ ? batch_->wait() : PrefetchResult{};
}

bool RemotePrefetch::done() const noexcept {
    return !batch_ || batch_->is_done();
}

QueryResult ReadThrough::query(std::string_view prefix) {
    return parts_->resolver.query(prefix);
}

void ReadThrough::put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type) {
    parts_->resolver.put(key, bytes, content_type);
}

bool ReadThrough::remove(std::string_view key) {
    return parts_->resolver.remove(key);
}

bool ReadThrough::is_online() const {
    return parts_->resolver.outages().wait_for_none({}, {});
}

bool ReadThrough::wait_until_online(std::chrono::milliseconds timeout, const std::stop_token& stop) {
    return parts_->resolver.outages().wait_for_none(timeout, stop);
}

CacheId ReadThrough::id_of(std::string_view key, std::string_view checksum) const {
    return parts_->resolver.target_of(key, checksum).id;
}

DataCache& ReadThrough::cache() noexcept {
    return parts_->cache;
}

const ReadThroughOptions& ReadThrough::options() const noexcept {
    return parts_->resolver.options();
}

void ReadThrough::close() {
    parts_->prefetcher->require_closable();
    parts_->stop();
    if (parts_->own_cache) {
        parts_->own_cache->close();
    }
}

}  // namespace datacache
