#include "memcache/src/disk/format/body_writer.hpp"

#include <array>
#include <utility>

#include <datacache/element_type.hpp>

namespace datacache::disk {

BodyWriter::BodyWriter(RecordHeader& header, const Codec* codec)
    : header_{&header}, codec_{header.info.compression == Compression::none ? nullptr : codec} {
    header.body_bytes = 0;
    if (header.info.sealing) {
        key_.emplace(*header.info.sealing->data_key);
    }
    if (codec_ != nullptr) {
        element_bytes_ = element_bytes(parse_array_type(header.info.type).value_or(ElementType::byte));
    }
}

void BodyWriter::add(ConstBytes piece, Appender& out) {
    while (!piece.empty()) {
        const std::size_t length = std::min(piece.size(), chunk_bytes);
        add_chunk(piece.first(length), out);
        piece = piece.subspan(length);
    }
}

void BodyWriter::finish(Appender& out) {
    end_section(out);
    if (key_) {
        key_->seal_header(*header_);
    }
}

void BodyWriter::add_chunk(ConstBytes chunk, Appender& out) {
    if (table_.size() == section_chunks) {
        end_section(out);
        table_offset_ = header_->body_bytes;
        out.append_zeros(table_bytes(key_.has_value()));
        header_->body_bytes += table_bytes(key_.has_value());
    }

    table_.push_back(store_chunk(chunk, out));
    header_->body_bytes += table_.back().stored_bytes;
    ++chunk_count_;
}

Chunk BodyWriter::store_chunk(ConstBytes chunk, Appender& out) {
    if (codec_ != nullptr) {
        const Bytes room = out.room(chunk.size() - 1);
        const std::size_t length = codec_->compress(header_->info.compression, element_bytes_, chunk, room);
        if (length != 0 && length <= room.size()) {
            const Bytes stored = room.first(length);
            const Chunk entry = key_ ? encrypt_chunk(stored, stored) : describe(stored, {});
            out.advance(length);
            return entry;
        }
    }
    if (key_) {
        const Chunk entry = encrypt_chunk(chunk, out.room(chunk.size()));
        out.advance(chunk.size());
        return entry;
    }
    out.append(chunk);
    return describe(chunk, {});
}

Chunk BodyWriter::encrypt_chunk(ConstBytes chunk, Bytes stored) {
    const Cipher::Tag tag = key_->seal_chunk(chunk_count_, chunk, stored);
    return describe(stored, tag);
}

Chunk BodyWriter::describe(ConstBytes stored, const Cipher::Tag& tag) const noexcept {
    return {chunk_checksum(header_->origin, chunk_count_, stored), static_cast<std::uint32_t>(stored.size()),
            tag};
}

void BodyWriter::end_section(Appender& out) {
    if (table_offset_ == 0) {
        header_->chunks = std::exchange(table_, {});
        return;
    }

    std::array<std::byte, table_bytes(true)> space;
    const Bytes pages = Bytes{space}.first(table_bytes(key_.has_value()));
    encode_table_pages(table_, key_.has_value(), pages);
    out.patch(out.position() - header_->body_bytes + table_offset_, pages);
    table_.clear();
}

void write_body(RecordHeader& header, ConstBytes payload, const Codec* codec, Appender& out) {
    BodyWriter body{header, codec};
    body.add(payload, out);
    body.finish(out);
}

void write_record(RecordHeader& header, ConstBytes payload, const Codec* codec, std::size_t alignment,
                  Appender& out) {
    const std::uint64_t position = out.position();
    header.body_offset = round_up(header_bytes(header.info), alignment);

    out.append_zeros(at_most(header.body_offset, chunk_bytes));
    write_body(header, payload, codec, out);
    out.patch_header(position, header);
}

RecordHeader copy_record(RecordHeader header, File& source, std::uint64_t position, Appender& out) {
    if (header.kind == RecordKind::block) {
        write_header(header, out);
        return header;
    }

    const std::uint64_t body_position =
        position + std::exchange(header.body_offset, header_bytes(header.info));
    write_header(header, out);
    out.append_from(source, body_position, header.body_bytes);
    return header;
}

void write_header(const RecordHeader& header, Appender& out) {
    const Bytes room = out.room(header_bytes(header.info));
    encode_header(header, out.position(), room);
    out.advance(room.size());
}

}  // namespace datacache::disk
