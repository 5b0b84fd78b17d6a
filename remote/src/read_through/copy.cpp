#include "remote/src/read_through/copy.hpp"

#include <algorithm>

namespace datacache::remote {
namespace {

constexpr std::uint64_t max_piece_bytes = 1 << 20;

/// An item that was added to the cache directly counts as validated long ago.
Record record_in(std::string_view metadata) {
    std::optional<Record> record = decode_record(metadata);
    return record ? std::move(*record) : Record{};
}

/// Nothing if the range is damaged.
std::optional<std::size_t> read_piece(StreamReader& reader, std::uint64_t offset, std::span<std::byte> out) {
    try {
        return reader.read(offset, out);
    } catch (const Error& error) {
        if (error.code() != ErrorCode::damaged) {
            throw;
        }
        return std::nullopt;
    }
}

}  // namespace

std::optional<Copy> find_copy(DataCache& cache, const CacheId& id) {
    if (AnyRef pin = cache.get_any_if_resident(id); pin && pin.element_type()) {
        return Copy{id, record_in(pin.metadata()), pin.bytes().size(), std::move(pin)};
    }
    if (const std::optional<ItemInfo> info = cache.info(id)) {
        return Copy{id, record_in(info->metadata), info->size_bytes};
    }
    return std::nullopt;
}

std::shared_ptr<void> lease_on(DataCache& cache, const CacheId& id) {
    return {nullptr, [&cache, id](void*) {
                try {
                    cache.remove(id);
                } catch (const std::exception&) {
                    // A temporary item goes when the cache closes, and any other when it is next revalidated.
                }
            }};
}

bool read_copy(DataCache& cache, const Copy& copy, std::uint64_t& offset,
               const ReadThrough::Consumer& consume) {
    if (copy.pin && copy.pin.element_type()) {
        consume(copy.pin.bytes().subspan(static_cast<std::size_t>(offset)));
        offset = copy.size_bytes;
        return true;
    }

    StreamReader reader = cache.open_reader(copy.id);
    if (!reader || reader.size() != copy.size_bytes) {
        return false;
    }
    const Copy opened{copy.id, record_in(reader.metadata()), reader.size()};
    if (!is_same_record(opened, copy) && !is_same_version(opened, copy)) {
        return false;
    }

    const Owned<std::byte[]> piece = cache.alloc<std::byte[]>(
        std::min({reader.size(), max_piece_bytes, cache.options().memory_limit / 16}));
    while (offset < reader.size()) {
        const std::optional<std::size_t> length = read_piece(reader, offset, piece.span());
        if (!length) {
            return false;
        }
        consume(piece.span().first(*length));
        offset += *length;
    }
    return true;
}

bool is_same_record(const Copy& a, const Copy& b) {
    Record first = a.record;
    first.accessed = b.record.accessed;
    return a.size_bytes == b.size_bytes && encode_record(first) == encode_record(b.record);
}

bool is_same_version(const Copy& a, const Copy& b) noexcept {
    const Description& first = a.record.description;
    const Description& second = b.record.description;
    const bool same_validators = (!first.etag.empty() || first.modified) && first.etag == second.etag &&
                                 first.modified == second.modified && first.origin == second.origin &&
                                 first.origin_variant == second.origin_variant;
    const bool same_checksum = !a.record.checksum.empty() && a.record.checksum == b.record.checksum;
    return a.size_bytes == b.size_bytes && (same_checksum || same_validators);
}

}  // namespace datacache::remote
