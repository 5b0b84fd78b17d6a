#include "remote/src/redis/value.hpp"

#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <functional>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

namespace datacache::redis {
namespace {

static_assert(std::endian::native == std::endian::little);
static_assert(sizeof(Header) == 64 && std::has_unique_object_representations_v<Header>);

/// A compressed payload is chunks, each a length and that many bytes. One of full length is stored as it is.
constexpr std::size_t chunk_bytes = 256 << 10;
using ChunkLength = std::uint32_t;

template <class T>
std::span<std::byte> writable_bytes_of(T& value) noexcept {
    return std::as_writable_bytes(std::span{&value, 1});
}

std::uint64_t checksum_of(const Header& header) noexcept {
    return XXH3_64bits(&header, offsetof(Header, checksum));
}

std::uint64_t digest_seed(std::string_view description) noexcept {
    return XXH3_64bits(description.data(), description.size());
}

std::uint64_t digest_of(std::string_view description, Bytes payload) noexcept {
    return XXH3_64bits_withSeed(payload.data(), payload.size(), digest_seed(description));
}

std::string describe(const CacheId& id, const AnyRef& item) {
    return std::string{id.group()}.append(id.item()).append(item.type()).append(item.metadata());
}

/// All but the size and the digest.
Fingerprint outline_of(const CacheId& id, const AnyRef& item) {
    return {.type_version = item.type_version(),
            .group_bytes = static_cast<std::uint16_t>(id.group().size()),
            .item_bytes = static_cast<std::uint16_t>(id.item().size()),
            .metadata_bytes = static_cast<std::uint16_t>(item.metadata().size()),
            .type_bytes = static_cast<std::uint8_t>(item.type().size()),
            .persistence = id.persistence()};
}

/// Gives `take` the item's payload, piece by piece.
void visit_payload(const AnyRef& item, const std::function<void(Bytes)>& take) {
    struct Forwarder final : Output {
        const std::function<void(Bytes)>* take = nullptr;
        void write(Bytes bytes) override { (*take)(bytes); }
    } output;
    output.take = &take;
    item.write_to(output);
}

class PayloadInput final : public Input {
public:
    explicit PayloadInput(Bytes bytes) noexcept : rest_{bytes} {}

    void read(std::span<std::byte> out) override {
        if (out.size() > rest_.size()) {
            throw Error{ErrorCode::damaged, "the value from the master ends too soon"};
        }
        std::copy_n(rest_.data(), out.size(), out.data());
        rest_ = rest_.subspan(out.size());
    }

    [[nodiscard]] std::uint64_t remaining_bytes() const noexcept override { return rest_.size(); }

private:
    Bytes rest_;
};

const Codec& codec_of(const DataCache& cache, Compression compression) {
    if (!cache.options().codec) {
        throw Error{ErrorCode::missing_codec, "a value compressed with " +
                                                  std::string{to_string(compression)} +
                                                  " needs Options::codec: see <datacache/blosc.hpp>"};
    }
    return *cache.options().codec;
}

/// Whether `stored_bytes` could hold the payload. A false size must not evict half the cache.
bool is_plausible(const Header& header, std::uint64_t stored_bytes) noexcept {
    const std::uint64_t size_bytes = header.fingerprint.size_bytes;
    if (header.compression == Compression::none) {
        return stored_bytes == size_bytes;
    }
    return stored_bytes <= size_bytes && size_bytes / chunk_bytes <= stored_bytes / sizeof(ChunkLength);
}

bool read_chunks(const Codec& codec, Compression compression, std::uint64_t stored_bytes,
                 Connection& connection, std::span<std::byte> out) {
    std::vector<std::byte> packed;
    while (!out.empty()) {
        const std::span<std::byte> chunk = out.first(std::min(out.size(), chunk_bytes));
        ChunkLength length = 0;
        if (stored_bytes < sizeof length) {
            return false;
        }
        connection.read(writable_bytes_of(length));
        stored_bytes -= sizeof length;
        if (length > chunk.size() || length > stored_bytes) {
            return false;
        }

        if (length == chunk.size()) {
            connection.read(chunk);
        } else {
            packed.resize(length);
            connection.read(packed);
            if (!codec.decompress(compression, packed, chunk)) {
                return false;
            }
        }
        stored_bytes -= length;
        out = out.subspan(chunk.size());
    }
    return stored_bytes == 0;
}

}  // namespace

Version random_version() {
    std::uint64_t number = 0;
    while (number < least_version) {
        if (::getentropy(&number, sizeof number) != 0) {
            throw Error{ErrorCode::unsupported, "the system gives no random numbers for a version"};
        }
    }
    return Version{number};
}

std::string make_tag(std::string_view magic, Version version) {
    const auto bytes = std::bit_cast<std::array<char, sizeof version>>(version);
    return std::string{magic}.append(bytes.data(), bytes.size());
}

Fingerprint fingerprint_of(const CacheId& id, const AnyRef& item) {
    const std::unique_ptr<XXH3_state_t, XXH_errorcode (*)(XXH3_state_t*)> state{XXH3_createState(),
                                                                                XXH3_freeState};
    if (!state) {
        throw std::bad_alloc{};
    }
    XXH3_64bits_reset_withSeed(state.get(), digest_seed(describe(id, item)));

    Fingerprint fingerprint = outline_of(id, item);
    visit_payload(item, [&](Bytes bytes) {
        fingerprint.size_bytes += bytes.size();
        XXH3_64bits_update(state.get(), bytes.data(), bytes.size());
    });
    fingerprint.digest = XXH3_64bits_digest(state.get());
    return fingerprint;
}

std::optional<Header> parse_header(std::string_view bytes) noexcept {
    if (bytes.size() != sizeof(Header) || !bytes.starts_with(value_magic)) {
        return std::nullopt;
    }
    Header header;
    std::memcpy(&header, bytes.data(), sizeof header);
    const bool is_sound = header.checksum == checksum_of(header) &&
                          header.version >= Version{least_version} && header.priority <= Priority::high &&
                          header.compression <= Compression::zstd &&
                          header.fingerprint.metadata_bytes <= max_metadata_bytes;
    return is_sound ? std::optional{header} : std::nullopt;
}

OutgoingValue::OutgoingValue(DataCache& cache, const CacheId& id, AnyRef item, Priority priority,
                             Compression compression)
    : item_{std::move(item)},
      header_{.version = random_version(), .fingerprint = outline_of(id, item_), .priority = priority},
      description_{describe(id, item_)},
      payload_{item_.bytes()} {
    if (!item_.element_type()) {
        serialize(cache);
    }
    const Bytes whole = payload_;
    if (compression != Compression::none) {
        compress(cache, compression);
    }

    const std::uint64_t value_bytes = std::uint64_t{sizeof header_} + description_.size() + payload_.size();
    if (value_bytes > max_value_bytes) {
        throw Error{ErrorCode::too_large, to_string(id) + " takes " + std::to_string(value_bytes) +
                                              " bytes, and Redis holds at most 512 MiB in a value"};
    }

    std::ranges::copy(value_magic, header_.magic.begin());
    header_.fingerprint.size_bytes = whole.size();
    header_.fingerprint.digest = digest_of(description_, whole);
    header_.checksum = checksum_of(header_);
}

void OutgoingValue::serialize(DataCache& cache) {
    std::uint64_t size_bytes = 0;
    visit_payload(item_, [&](Bytes bytes) { size_bytes += bytes.size(); });

    serialized_ = cache.alloc_any(ElementType::byte, size_bytes);
    std::span<std::byte> room = serialized_.bytes();
    visit_payload(item_, [&](Bytes bytes) {
        if (bytes.size() > room.size()) {
            throw Error{ErrorCode::handler_failed, "the object grew between two writes"};
        }
        std::copy_n(bytes.data(), bytes.size(), room.data());
        room = room.subspan(bytes.size());
    });
    payload_ = serialized_.bytes().first(serialized_.bytes().size() - room.size());
}

/// Leaves the payload as it is if it does not shrink, or the budget has no room at hand.
void OutgoingValue::compress(DataCache& cache, Compression compression) {
    const Codec& codec = codec_of(cache, compression);
    const std::size_t width = element_bytes(item_.element_type().value_or(ElementType::byte));
    AnyOwned buffer =
        cache.try_alloc_any(ElementType::byte, std::min<std::uint64_t>(payload_.size(), max_value_bytes));

    std::span<std::byte> room = buffer.bytes();
    for (Bytes rest = payload_; !rest.empty();) {
        const Bytes chunk = rest.first(std::min(rest.size(), chunk_bytes));
        if (room.size() <= sizeof(ChunkLength)) {
            return;
        }
        const std::span<std::byte> out = room.subspan(sizeof(ChunkLength));
        auto length = static_cast<ChunkLength>(
            codec.compress(compression, width, chunk, out.first(std::min(out.size(), chunk.size() - 1))));
        if (length == 0) {
            if (out.size() < chunk.size()) {
                return;
            }
            std::copy_n(chunk.data(), chunk.size(), out.data());
            length = static_cast<ChunkLength>(chunk.size());
        }
        std::memcpy(room.data(), &length, sizeof length);
        room = out.subspan(length);
        rest = rest.subspan(chunk.size());
    }

    if (!room.empty()) {
        compressed_ = std::move(buffer);
        payload_ = compressed_.bytes().first(compressed_.bytes().size() - room.size());
        header_.compression = compression;
    }
}

std::array<Bytes, 3> OutgoingValue::parts() const noexcept {
    return {std::as_bytes(std::span{&header_, 1}), std::as_bytes(std::span{description_}), payload_};
}

std::optional<IncomingValue> read_value(DataCache& cache, const CacheId& id, const Header& header,
                                        std::uint64_t size_bytes, Connection& connection) {
    const Fingerprint& expected = header.fingerprint;
    const std::size_t id_bytes = id.group().size() + id.item().size();
    std::string description(id_bytes + expected.type_bytes + expected.metadata_bytes, '\0');
    if (expected.group_bytes != id.group().size() || expected.item_bytes != id.item().size() ||
        expected.persistence != id.persistence() || size_bytes < description.size() ||
        !is_plausible(header, size_bytes - description.size())) {
        return std::nullopt;
    }
    connection.read(std::as_writable_bytes(std::span{description}));
    if (!description.starts_with(std::string{id.group()}.append(id.item()))) {
        return std::nullopt;
    }

    IncomingValue value{.type = description.substr(id_bytes, expected.type_bytes),
                        .metadata = description.substr(id_bytes + expected.type_bytes)};
    const ElementType element = parse_array_type(value.type).value_or(ElementType::byte);
    if (expected.size_bytes % element_bytes(element) != 0) {
        return std::nullopt;
    }
    value.payload = cache.alloc_any(element, expected.size_bytes / element_bytes(element));

    if (header.compression == Compression::none) {
        connection.read(value.payload.bytes());
    } else if (!read_chunks(codec_of(cache, header.compression), header.compression,
                            size_bytes - description.size(), connection, value.payload.bytes())) {
        return std::nullopt;
    }
    if (digest_of(description, value.payload.bytes()) != expected.digest) {
        return std::nullopt;
    }
    return value;
}

AnyOwned make_item(DataCache& cache, const Header& header, IncomingValue& value) {
    if (parse_array_type(value.type)) {
        return std::move(value.payload);
    }
    const AnyOwned bytes = std::move(value.payload);
    PayloadInput input{bytes.bytes()};
    try {
        return cache.read_any(value.type, header.fingerprint.type_version, input);
    } catch (const Error& error) {
        if (error.code() != ErrorCode::damaged) {
            throw;
        }
        return {};
    }
}

}  // namespace datacache::redis
