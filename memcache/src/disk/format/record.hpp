#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include <datacache/cipher.hpp>

#include "memcache/src/disk/format/bytes.hpp"
#include "memcache/src/disk/store.hpp"

// The record that all three layouts store: a header, and a body of checked chunks. See docs/format.md.

namespace datacache::disk {

inline constexpr std::size_t page_bytes = 4096;
inline constexpr std::size_t chunk_bytes = 64 << 10;
inline constexpr std::size_t section_chunks = 256;
inline constexpr std::size_t section_bytes = section_chunks * chunk_bytes;

/// A body of this size or more lies on whole pages where its layout allows, for direct I/O.
inline constexpr std::size_t large_body_bytes = MemorySource::large_bytes;

inline constexpr std::size_t record_alignment = 8;
inline constexpr std::size_t fixed_header_bytes = 96;
inline constexpr std::size_t max_type_bytes = 4 << 10;

/// An envelope is a salt, a tag, three lengths, and then the texts.
inline constexpr std::size_t envelope_salt_bytes = 32;
inline constexpr std::size_t empty_envelope_bytes =
    envelope_salt_bytes + sizeof(Cipher::Tag) + 3 * sizeof(std::uint16_t);

/// No stored length or offset is larger, so a sum of a few cannot wrap.
inline constexpr std::uint64_t max_stored_bytes = std::uint64_t{1} << 50U;

/// A record's first eight bytes. They differ in every byte, so no likely damage revives a retired record.
inline constexpr std::uint64_t live_mark = 0x4556'494c'3143'44dc;     // "\xdc" "DC1LIVE"
inline constexpr std::uint64_t retired_mark = 0x656e'6f67'2d63'6423;  // "#dc-gone"

enum class RecordKind : std::uint8_t {
    item = 1,   ///< An item whose body follows its header.
    block = 2,  ///< An item whose body is in the blocked file.
    run = 3,    ///< A part of a log's index.
};

struct Chunk {
    std::uint64_t checksum = 0;
    std::uint32_t stored_bytes = 0;  ///< Less than the chunk's length if it is compressed.
    Cipher::Tag tag{};               ///< In an encrypted record.
};

/// The chunks of one section.
using ChunkTable = std::vector<Chunk>;

/// When a record was written, and by which opening of the directory.
struct Origin {
    std::uint32_t session = 0;
    std::int64_t stamp_ns = 0;  ///< Unique in the session, and unmoved by changes to the date.
    std::int64_t wall_ms = 0;

    friend bool operator==(const Origin&, const Origin&) = default;
};

struct RecordHeader {
    RecordKind kind = RecordKind::item;
    bool live = true;
    RecordInfo info{};  ///< Its `expires_in` counts from the origin.
    Origin origin{};
    std::uint64_t body_offset = 0;  ///< From the header's start; for a block, from the blocked file's.
    std::uint64_t body_bytes = 0;
    ChunkTable chunks{};  ///< The first section's.
};

[[nodiscard]] inline bool is_encrypted(const RecordInfo& info) noexcept {
    return info.sealing || info.has_envelope;
}

[[nodiscard]] std::size_t header_bytes(const RecordInfo& info) noexcept;

/// For an encrypted record, before or after it is sealed.
[[nodiscard]] std::size_t envelope_bytes(const RecordInfo& info) noexcept;

/// -1 if the record never expires.
[[nodiscard]] std::int64_t stored_lifetime_ms(const RecordInfo& info) noexcept;

/// What the table of each section after the first takes. The tags need a page more.
[[nodiscard]] constexpr std::size_t table_bytes(bool encrypted) noexcept {
    return encrypted ? 2 * page_bytes : page_bytes;
}

/// The length of a body in which no chunk is compressed. No body is longer.
[[nodiscard]] std::uint64_t plain_body_bytes(std::uint64_t payload_bytes, bool encrypted) noexcept;
[[nodiscard]] std::uint64_t plain_body_bytes(const RecordInfo& info) noexcept;

/// What the record takes in its header's file.
[[nodiscard]] std::uint64_t record_bytes(const RecordHeader& header) noexcept;

[[nodiscard]] std::size_t chunks_in_section(std::uint64_t payload_bytes, std::uint64_t section) noexcept;

/// Tells a record from the others that have been, or will be, in its place.
[[nodiscard]] std::uint64_t record_token(const Origin& origin) noexcept;

/// Depends on the record and the chunk's place in it, so that no other chunk can pass for this one.
[[nodiscard]] std::uint64_t chunk_checksum(const Origin& origin, std::uint64_t chunk,
                                           ConstBytes stored) noexcept;

/// Fills the first `header_bytes` of `out`. The header is valid only at `position` in its file.
void encode_header(const RecordHeader& header, std::uint64_t position, Bytes out) noexcept;

/// The length that a header's first bytes claim, or 0 if they cannot begin one.
[[nodiscard]] std::size_t claimed_header_bytes(ConstBytes bytes) noexcept;

/// Nothing unless `bytes` begin with a whole header that is sound and consistent.
[[nodiscard]] std::optional<RecordHeader> parse_header(ConstBytes bytes, std::uint64_t position);

[[nodiscard]] bool has_retired_mark(ConstBytes bytes) noexcept;

/// Writing this over the last byte of a live mark changes the record's priority, and nothing else.
inline constexpr std::size_t priority_mark_offset = sizeof live_mark - 1;
[[nodiscard]] std::byte priority_mark(Priority priority) noexcept;

/// Fills the `table_bytes` that begin each section after the first.
void encode_table_pages(const ChunkTable& chunks, bool encrypted, Bytes pages) noexcept;

/// The chunks are not checked: a wrong one fails its checksum.
[[nodiscard]] ChunkTable parse_table_pages(ConstBytes pages, bool encrypted, std::size_t count);

}  // namespace datacache::disk
