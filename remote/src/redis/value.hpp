#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <datacache/master_local.hpp>

#include "remote/src/redis/connection.hpp"

// How an item lies on the master. docs/master-local.md describes the format.

namespace datacache::redis {

/// What Redis holds in one value.
inline constexpr std::uint64_t max_value_bytes = 512 << 20;

/// Each of our values and leases starts with a tag that no other has had: its kind, and a random number.
inline constexpr std::size_t tag_bytes = 16;
inline constexpr std::string_view value_magic = "DCVALUE1";
inline constexpr std::string_view lease_magic = "DCLEASE1";

/// Versions below this one are never given out.
inline constexpr std::uint64_t least_version = 16;

[[nodiscard]] Version random_version();
[[nodiscard]] std::string make_tag(std::string_view magic, Version version);

/// What an item is, in a few bytes: equal for two items only if they are.
struct Fingerprint {
    std::uint64_t size_bytes = 0;  ///< Of the payload, uncompressed.
    std::uint64_t digest = 0;      ///< Of the group, item, type, metadata and payload.
    std::uint32_t type_version = 0;
    std::uint16_t group_bytes = 0;
    std::uint16_t item_bytes = 0;
    std::uint16_t metadata_bytes = 0;
    std::uint8_t type_bytes = 0;
    Persistence persistence = Persistence::permanent;
    std::uint32_t reserved = 0;

    friend bool operator==(const Fingerprint&, const Fingerprint&) = default;
};

[[nodiscard]] Fingerprint fingerprint_of(const CacheId& id, const AnyRef& item);

/// The start of a value, as it is stored.
struct Header {
    std::array<char, 8> magic{};
    Version version = Version::none;
    Fingerprint fingerprint{};
    Priority priority = Priority::normal;
    Compression compression = Compression::none;
    std::array<std::uint8_t, 6> reserved{};
    std::uint64_t checksum = 0;  ///< Of all the above.
};

/// Nothing unless `bytes` is a whole, undamaged header.
[[nodiscard]] std::optional<Header> parse_header(std::string_view bytes) noexcept;

/// An item on its way to the master. An array that is not compressed is sent from where it lies; anything
/// else goes through a buffer from the cache's pool.
class OutgoingValue {
public:
    /// Throws Error (too_large, out_of_memory, unsupported, ...).
    OutgoingValue(DataCache& cache, const CacheId& id, AnyRef item, Priority priority,
                  Compression compression);

    [[nodiscard]] Version version() const noexcept { return header_.version; }
    [[nodiscard]] std::array<Bytes, 3> parts() const noexcept;

private:
    void serialize(DataCache& cache);
    void compress(DataCache& cache, Compression compression);

    AnyRef item_;
    Header header_;
    std::string description_;
    AnyOwned serialized_;
    AnyOwned compressed_;
    Bytes payload_;
};

/// An item that has come from the master, and passed its checks.
struct IncomingValue {
    std::string type{};
    std::string metadata{};
    AnyOwned payload{};  ///< An array, or an object's bytes.
};

/// Reads the `size_bytes` that follow the header, straight into a pooled buffer. Returns nothing if they are
/// damaged or another item's. Throws Error (out_of_memory, missing_codec, offline).
[[nodiscard]] std::optional<IncomingValue> read_value(DataCache& cache, const CacheId& id,
                                                      const Header& header, std::uint64_t size_bytes,
                                                      Connection& connection);

/// The array, or the object that its handler makes. Empty if the handler finds it damaged.
[[nodiscard]] AnyOwned make_item(DataCache& cache, const Header& header, IncomingValue& value);

}  // namespace datacache::redis
