#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include <datacache/codec.hpp>

#include "memcache/src/disk/format/appender.hpp"
#include "memcache/src/disk/format/record_key.hpp"

namespace datacache::disk {

/// Turns a payload into a body, a chunk at a time, and describes it in the header's `chunks` and
/// `body_bytes`. The body so far may move between calls, if the appender moves with it.
class BodyWriter {
public:
    /// With no codec, nothing is compressed. If the header has a Sealing, the record gets a key of its own.
    BodyWriter(RecordHeader& header, const Codec* codec);

    /// Every piece but the last is whole chunks.
    void add(ConstBytes piece, Appender& out);

    /// Seals the header of an encrypted record. Only its kind and its `body_offset` may change afterwards.
    void finish(Appender& out);

private:
    void add_chunk(ConstBytes chunk, Appender& out);
    [[nodiscard]] Chunk store_chunk(ConstBytes chunk, Appender& out);
    [[nodiscard]] Chunk encrypt_chunk(ConstBytes chunk, Bytes stored);
    [[nodiscard]] Chunk describe(ConstBytes stored, const Cipher::Tag& tag) const noexcept;
    void end_section(Appender& out);

    RecordHeader* header_;
    const Codec* codec_;
    std::optional<RecordKey> key_;
    std::size_t element_bytes_ = 1;
    std::uint64_t chunk_count_ = 0;
    ChunkTable table_;
    std::uint64_t table_offset_ = 0;  // In the body; 0 in the first section, whose table is in the header.
};

void write_body(RecordHeader& header, ConstBytes payload, const Codec* codec, Appender& out);

/// A header, padded to a multiple of `alignment`, and then its body.
void write_record(RecordHeader& header, ConstBytes payload, const Codec* codec, std::size_t alignment,
                  Appender& out);

/// Copies the record at `position` in `source`, with its body unchanged. Returns the copy's header.
[[nodiscard]] RecordHeader copy_record(RecordHeader header, File& source, std::uint64_t position,
                                       Appender& out);

void write_header(const RecordHeader& header, Appender& out);

}  // namespace datacache::disk
