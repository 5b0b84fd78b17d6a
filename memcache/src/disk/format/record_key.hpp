#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>

#include <datacache/cipher.hpp>

#include "memcache/src/disk/format/record.hpp"

// How a record is encrypted. See docs/security.md.

namespace datacache::disk {

struct OpenedEnvelope;

/// The key of one write of one record. It is derived from the directory's data key and a random salt, so a
/// nonce has only to be unique within the record. For one thread at a time.
class RecordKey {
public:
    /// A key that has never been used.
    explicit RecordKey(const Cipher& data_key);

    /// Each chunk is sealed once. `out` may be `in`.
    [[nodiscard]] Cipher::Tag seal_chunk(std::uint64_t chunk, ConstBytes in, Bytes out);
    [[nodiscard]] bool open_chunk(std::uint64_t chunk, const Cipher::Tag& tag, Bytes stored);

    /// Puts the true id, the type and the metadata of a finished header in an envelope, which also
    /// authenticates its other fields. The header's length stays the same.
    void seal_header(RecordHeader& header);

    /// Nothing unless the header has an envelope, and is as it was sealed with this data key.
    [[nodiscard]] static std::optional<OpenedEnvelope> open_header(const Cipher& data_key,
                                                                   const RecordHeader& header);

private:
    using Salt = std::array<std::byte, envelope_salt_bytes>;

    RecordKey(const Cipher& data_key, const Salt& salt);

    Salt salt_;
    std::unique_ptr<Cipher::Aead> aead_;
};

struct OpenedEnvelope {
    RecordInfo info;  ///< As the record's writer gave it.
    RecordKey key;
};

/// The id that the record's writer gave it. `data_key` is null in a directory that is not encrypted. Nothing
/// if the record is not of such a directory, or fails authentication.
[[nodiscard]] std::optional<CacheId> true_id(const Cipher* data_key, const RecordHeader& header);

}  // namespace datacache::disk
