#include "memcache/src/disk/format/record.hpp"

#include <exception>
#include <utility>

#include "memcache/src/checksum.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t checksum_field = 8;
constexpr std::size_t checked_fields = 16;
constexpr std::int64_t no_expiry = -1;

/// In the byte that holds the record's kind.
constexpr std::uint8_t encrypted_flag = 0x80;

constexpr std::size_t chunk_entry_bytes(bool encrypted) noexcept {
    return 12 + (encrypted ? sizeof(Cipher::Tag) : 0);
}

constexpr std::size_t max_text_bytes = 2 * CacheId::max_part_bytes + max_type_bytes + max_metadata_bytes;

constexpr std::size_t max_header_bytes = 48 << 10;
static_assert(fixed_header_bytes + sizeof(Cipher::Digest) + empty_envelope_bytes + max_text_bytes +
                  section_chunks * chunk_entry_bytes(true) <=
              max_header_bytes);
static_assert(section_chunks * chunk_entry_bytes(true) <= table_bytes(true));

std::uint64_t header_checksum(ConstBytes header, std::uint64_t position) noexcept {
    return detail::checksum(header.subspan(checked_fields), position);
}

void put_chunks(FieldWriter& fields, const ChunkTable& chunks, bool encrypted) noexcept {
    for (const Chunk& chunk : chunks) {
        fields.put(chunk.checksum);
        fields.put(chunk.stored_bytes);
        if (encrypted) {
            fields.put_bytes(chunk.tag);
        }
    }
}

ChunkTable take_chunks(FieldReader& fields, std::size_t count, bool encrypted) {
    ChunkTable chunks(count);
    for (Chunk& chunk : chunks) {
        chunk.checksum = fields.take<std::uint64_t>();
        chunk.stored_bytes = fields.take<std::uint32_t>();
        if (encrypted) {
            fields.take_bytes(chunk.tag);
        }
    }
    return chunks;
}

/// The priority that a live mark has been given in place of the header's.
std::optional<Priority> marked_priority(ConstBytes bytes) noexcept {
    constexpr std::uint64_t first_seven_bytes = ~std::uint64_t{0} >> 8U;
    if (((load<std::uint64_t>(bytes.data()) ^ live_mark) & first_seven_bytes) == 0) {
        for (const Priority priority : {Priority::low, Priority::normal, Priority::high}) {
            if (bytes[priority_mark_offset] == priority_mark(priority)) {
                return priority;
            }
        }
    }
    return std::nullopt;
}

bool has_consistent_body(const RecordHeader& header, std::size_t length) noexcept {
    if (header.body_offset > max_stored_bytes || header.body_bytes > max_stored_bytes) {
        return false;
    }
    if (header.kind != RecordKind::block && header.body_offset < length) {
        return false;
    }
    if (header.kind == RecordKind::run) {
        return true;
    }

    const std::uint64_t plain = plain_body_bytes(header.info);
    return header.info.compression == Compression::none ? header.body_bytes == plain
                                                        : header.body_bytes <= plain;
}

}  // namespace

std::size_t header_bytes(const RecordInfo& info) noexcept {
    const std::size_t texts = info.sealing ? envelope_bytes(info) : info.type.size() + info.metadata.size();
    return fixed_header_bytes + info.id.group().size() + info.id.item().size() + texts +
           chunks_in_section(info.payload_bytes, 0) * chunk_entry_bytes(is_encrypted(info));
}

std::size_t envelope_bytes(const RecordInfo& info) noexcept {
    if (!info.sealing) {
        return info.metadata.size();
    }
    const CacheId& id = info.sealing->true_id;
    return empty_envelope_bytes + id.group().size() + id.item().size() + info.type.size() +
           info.metadata.size();
}

std::int64_t stored_lifetime_ms(const RecordInfo& info) noexcept {
    return info.expires_in ? std::max<std::int64_t>(info.expires_in->count(), 0) : no_expiry;
}

std::uint64_t plain_body_bytes(std::uint64_t payload_bytes, bool encrypted) noexcept {
    return payload_bytes + excess(divide_up(payload_bytes, section_bytes), 1) * table_bytes(encrypted);
}

std::uint64_t plain_body_bytes(const RecordInfo& info) noexcept {
    return plain_body_bytes(info.payload_bytes, is_encrypted(info));
}

std::uint64_t record_bytes(const RecordHeader& header) noexcept {
    const bool apart = header.kind == RecordKind::block;
    return round_up(apart ? header_bytes(header.info) : header.body_offset + header.body_bytes,
                    record_alignment);
}

std::size_t chunks_in_section(std::uint64_t payload_bytes, std::uint64_t section) noexcept {
    return at_most(excess(divide_up(payload_bytes, chunk_bytes), section * section_chunks), section_chunks);
}

std::uint64_t record_token(const Origin& origin) noexcept {
    return static_cast<std::uint64_t>(origin.stamp_ns) ^ (std::uint64_t{origin.session} << 32U);
}

std::uint64_t chunk_checksum(const Origin& origin, std::uint64_t chunk, ConstBytes stored) noexcept {
    return detail::checksum(stored) ^ record_token(origin) ^ std::rotl(chunk, 32);
}

void encode_header(const RecordHeader& header, std::uint64_t position, Bytes out) noexcept {
    const RecordInfo& info = header.info;
    if (info.sealing) {
        std::terminate();  // A mistake in the store must not put a header on the disk in the clear.
    }
    const std::size_t length = header_bytes(info);
    const std::array<std::string_view, 4> texts{info.id.group(), info.id.item(), info.type, info.metadata};

    FieldWriter fields{out.data() + checked_fields};
    fields.put(static_cast<std::uint32_t>(length));
    fields.put(info.type_version);
    fields.put(header.body_offset);
    fields.put(header.body_bytes);
    fields.put(info.payload_bytes);
    fields.put(info.memory_bytes);
    fields.put(header.origin.stamp_ns);
    fields.put(header.origin.wall_ms);
    fields.put(stored_lifetime_ms(info));
    fields.put(header.origin.session);
    fields.put(static_cast<std::uint8_t>(static_cast<unsigned>(header.kind) |
                                         (info.has_envelope ? encrypted_flag : 0U)));
    fields.put(static_cast<std::uint8_t>(info.id.persistence()));
    fields.put(static_cast<std::uint8_t>(info.priority));
    fields.put(static_cast<std::uint8_t>(info.compression));
    for (const std::string_view text : texts) {
        fields.put(static_cast<std::uint16_t>(text.size()));
    }
    for (const std::string_view text : texts) {
        fields.put_text(text);
    }
    put_chunks(fields, header.chunks, info.has_envelope);

    store(out.data(), header.live ? live_mark : retired_mark);
    store(out.data() + checksum_field, header_checksum(out.first(length), position));
}

std::size_t claimed_header_bytes(ConstBytes bytes) noexcept {
    if (bytes.size() < fixed_header_bytes || (load<std::uint64_t>(bytes.data()) != live_mark &&
                                              !has_retired_mark(bytes) && !marked_priority(bytes))) {
        return 0;
    }
    const auto length = load<std::uint32_t>(bytes.data() + checked_fields);
    return length >= fixed_header_bytes && length <= max_header_bytes ? length : 0;
}

std::optional<RecordHeader> parse_header(ConstBytes bytes, std::uint64_t position) {
    const std::size_t length = claimed_header_bytes(bytes);
    if (length == 0 || length > bytes.size() ||
        load<std::uint64_t>(bytes.data() + checksum_field) !=
            header_checksum(bytes.first(length), position)) {
        return std::nullopt;
    }

    RecordHeader header{.live = !has_retired_mark(bytes)};
    RecordInfo& info = header.info;
    FieldReader fields{bytes.data() + checked_fields + sizeof(std::uint32_t)};
    info.type_version = fields.take<std::uint32_t>();
    header.body_offset = fields.take<std::uint64_t>();
    header.body_bytes = fields.take<std::uint64_t>();
    info.payload_bytes = fields.take<std::uint64_t>();
    info.memory_bytes = fields.take<std::uint64_t>();
    header.origin.stamp_ns = fields.take<std::int64_t>();
    header.origin.wall_ms = fields.take<std::int64_t>();
    if (const auto lifetime_ms = fields.take<std::int64_t>(); lifetime_ms >= 0) {
        info.expires_in = std::chrono::milliseconds{lifetime_ms};
    }
    header.origin.session = fields.take<std::uint32_t>();
    const auto kind = fields.take<std::uint8_t>();
    header.kind = static_cast<RecordKind>(kind & ~encrypted_flag);
    info.has_envelope = (kind & encrypted_flag) != 0;
    const Persistence persistence{fields.take<std::uint8_t>()};
    info.priority = Priority{fields.take<std::uint8_t>()};
    info.compression = Compression{fields.take<std::uint8_t>()};
    const std::size_t group_bytes = fields.take<std::uint16_t>();
    const std::size_t item_bytes = fields.take<std::uint16_t>();
    const std::size_t type_bytes = fields.take<std::uint16_t>();
    const std::size_t metadata_bytes = fields.take<std::uint16_t>();
    const std::size_t chunks = chunks_in_section(info.payload_bytes, 0);

    // A compression that this version does not know is not damage: reading the record names the codec.
    const bool known = header.kind >= RecordKind::item && header.kind <= RecordKind::run &&
                       persistence <= Persistence::eternal && info.priority <= Priority::high;
    const std::size_t metadata_limit =
        info.has_envelope ? empty_envelope_bytes + max_text_bytes : max_metadata_bytes;
    const bool within_limits = std::max(group_bytes, item_bytes) <= CacheId::max_part_bytes &&
                               type_bytes <= max_type_bytes && metadata_bytes <= metadata_limit &&
                               info.payload_bytes <= max_stored_bytes && header.origin.stamp_ns >= 0;
    const std::size_t text_bytes = group_bytes + item_bytes + type_bytes + metadata_bytes;
    if (!known || !within_limits ||
        length != fixed_header_bytes + text_bytes + chunks * chunk_entry_bytes(info.has_envelope) ||
        !has_consistent_body(header, length)) {
        return std::nullopt;
    }

    info.priority = marked_priority(bytes).value_or(info.priority);
    const std::string_view group = fields.take_text(group_bytes);
    info.id = CacheId{group, fields.take_text(item_bytes), persistence};
    info.type = fields.take_text(type_bytes);
    info.metadata = fields.take_text(metadata_bytes);
    header.chunks = take_chunks(fields, chunks, info.has_envelope);
    return header;
}

bool has_retired_mark(ConstBytes bytes) noexcept {
    return bytes.size() >= sizeof retired_mark && load<std::uint64_t>(bytes.data()) == retired_mark;
}

std::byte priority_mark(Priority priority) noexcept {
    return static_cast<std::byte>('0' + static_cast<int>(priority));
}

void encode_table_pages(const ChunkTable& chunks, bool encrypted, Bytes pages) noexcept {
    std::ranges::fill(pages, std::byte{});
    FieldWriter fields{pages.data()};
    put_chunks(fields, chunks, encrypted);
}

ChunkTable parse_table_pages(ConstBytes pages, bool encrypted, std::size_t count) {
    FieldReader fields{pages.data()};
    return take_chunks(fields, std::min(count, pages.size() / chunk_entry_bytes(encrypted)), encrypted);
}

}  // namespace datacache::disk
