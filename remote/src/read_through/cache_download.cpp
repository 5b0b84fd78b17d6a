#include "remote/src/read_through/cache_download.hpp"

namespace datacache::remote {
namespace {

constexpr std::uint64_t max_gathered_bytes = 16 << 20;

}  // namespace

CacheDownload::CacheDownload(DataCache& cache, const Target& target, const ReadThroughOptions& options)
    : cache_{cache}, target_{target}, options_{options} {}

void CacheDownload::begin(Description description, std::optional<std::uint64_t> size) {
    body_.reset();
    require_within_limit(size.value_or(0));

    description.no_store = description.no_store || passes_on_only_;
    const CacheId id = description.no_store ? cache_.create_id() : target_.id;
    body_.emplace(Body{std::move(description), size, id, PooledBytes{cache_}});
    if (!target_.checksum.empty()) {
        body_->digest.emplace(target_.checksum);
    }
}

void CacheDownload::write(std::span<const std::byte> bytes) {
    count(bytes);
    make_room(std::max(body_->size, body_->stated_size.value_or(0)));
    if (body_->stream) {
        body_->stream->write(bytes);
    } else {
        body_->gathered.append(bytes);
    }
}

void CacheDownload::assign(AnyOwned item) {
    if (!item || body().size > 0) {
        throw Error{ErrorCode::invalid_argument, "a source may assign one whole item, in place of writing"};
    }
    count(item.bytes());
    body_->assigned = std::move(item);
}

void CacheDownload::verify() {
    Body& received = body();
    if (received.stated_size.value_or(received.size) != received.size) {
        throw Error{ErrorCode::damaged, target_.name + ": received " + std::to_string(received.size) +
                                            " of " + std::to_string(*received.stated_size) + " bytes"};
    }
    if (received.digest) {
        received.digest->verify(target_.name);
    }
}

Copy CacheDownload::commit(Clock::WallTime validated) {
    verify();
    Copy copy{body_->id, {body_->description, target_.checksum, validated, validated}, body_->size};
    if (body_->description.no_store) {
        if (!cache_.options().read_only) {
            cache_.remove(target_.id);
        }
        copy.lease = lease_on(cache_, copy.id);
    }
    copy.pin = publish(encode_record(copy.record));
    body_.reset();
    return copy;
}

CacheDownload::Body& CacheDownload::body() {
    if (!body_) {
        throw Error{ErrorCode::invalid_argument,
                    "a source must call Download::begin before it sends an item"};
    }
    return *body_;
}

void CacheDownload::count(std::span<const std::byte> bytes) {
    if (body().assigned) {
        throw Error{ErrorCode::invalid_argument, "a source may send nothing after it has assigned the item"};
    }
    body_->size += bytes.size();
    require_within_limit(body_->size);
    if (body_->digest) {
        body_->digest->add(bytes);
    }
}

void CacheDownload::require_within_limit(std::uint64_t bytes) const {
    if (bytes > options_.max_item_bytes) {
        throw Error{ErrorCode::too_large, target_.name + " is larger than the limit of " +
                                              std::to_string(options_.max_item_bytes) + " bytes"};
    }
}

/// Goes over to a stream rather than hold much of the budget for as long as a server takes.
void CacheDownload::make_room(std::uint64_t bytes) {
    if (body_->stream) {
        return;
    }
    if (body_->description.no_store && cache_.options().read_only) {
        body_->gathered.reserve(bytes);  // It has no folder to pass through.
        return;
    }
    const bool is_small = bytes <= std::min(max_gathered_bytes, cache_.options().memory_limit / 16);
    if (is_small && (body_->description.no_store || body_->gathered.try_reserve(bytes))) {
        return;
    }

    body_->stream = cache_.open_writer(body_->id, bytes, {.priority = options_.priority});
    body_->stream->write(body_->gathered.bytes());
    body_->gathered = PooledBytes{cache_};
}

AnyRef CacheDownload::publish(const std::string& metadata) {
    if (body_->stream) {
        body_->stream->set_metadata(metadata);
        body_->stream->commit();
        return {};
    }

    AnyOwned item = body_->assigned ? std::move(body_->assigned) : AnyOwned{body_->gathered.take()};
    const ItemOptions options{.priority = options_.priority, .metadata = metadata};
    if (body_->description.no_store) {
        return cache_.add_any(body_->id, std::move(item), options);
    }
    return cache_.add_persistent_any(body_->id, std::move(item), options);
}

}  // namespace datacache::remote
