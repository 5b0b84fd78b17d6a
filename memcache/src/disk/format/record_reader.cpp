#include "memcache/src/disk/format/record_reader.hpp"

#include <array>
#include <string>
#include <utility>

namespace datacache::disk {

Probe probe_header(File& file, std::uint64_t position, std::size_t first_bytes) {
    Probe probe;
    const auto read = [&](std::size_t bytes) {
        probe.bytes.resize(bytes);
        probe.bytes.resize(file.read_at(position, probe.bytes));
    };

    read(std::max(first_bytes, fixed_header_bytes));
    if (const std::size_t claimed = claimed_header_bytes(probe.bytes); claimed > probe.bytes.size()) {
        read(claimed);
    }
    probe.header = parse_header(probe.bytes, position);
    return probe;
}

bool BodyReader::unseal(const Cipher* data_key) {
    if (data_key == nullptr) {
        return !record_->header.info.has_envelope;
    }
    if (std::optional<OpenedEnvelope> opened = RecordKey::open_header(*data_key, record_->header)) {
        opened_ = std::make_unique<OpenedEnvelope>(std::move(*opened));
    }
    return opened_ != nullptr;
}

bool BodyReader::is_plain() const noexcept {
    return record_->header.body_bytes == plain_body_bytes(record_->header.info);
}

std::size_t BodyReader::whole_scratch_bytes() const noexcept {
    return is_plain() ? 0 : chunk_length(0);
}

std::size_t BodyReader::range_scratch_bytes() const noexcept {
    return chunk_length(0) + whole_scratch_bytes();
}

void BodyReader::read_whole(Bytes out, Bytes scratch) {
    for (std::uint64_t index = 0; !out.empty(); ++index) {
        const std::size_t length = chunk_length(index);
        read_chunk(index, out.first(length), scratch);
        out = out.subspan(length);
    }
}

void BodyReader::read_range(std::uint64_t offset, Bytes out, Bytes scratch) {
    const Bytes held = scratch.first(chunk_length(0));
    const Bytes spare = scratch.subspan(held.size());

    while (!out.empty()) {
        const std::uint64_t index = offset / chunk_bytes;
        const std::size_t skipped = at_most(offset % chunk_bytes, chunk_bytes);
        const std::size_t length = chunk_length(index);
        std::size_t taken = std::min(out.size(), length - skipped);

        if (taken == length && is_plain()) {
            taken = read_plain_chunks(offset, out);
        } else if (taken == length) {
            read_chunk(index, out.first(length), spare);
        } else {
            if (chunk_in_scratch_ != index) {
                chunk_in_scratch_ = no_chunk;
                read_chunk(index, held.first(length), spare);
                chunk_in_scratch_ = index;
            }
            std::copy_n(held.subspan(skipped, taken).data(), taken, out.data());
        }
        offset += taken;
        out = out.subspan(taken);
    }
}

void BodyReader::check() {
    std::vector<std::byte> stored(chunk_length(0));
    const std::uint64_t count = divide_up(record_->header.info.payload_bytes, chunk_bytes);
    for (std::uint64_t index = 0; index < count; ++index) {
        read_stored(index, Bytes{stored}.first(entry(index).stored_bytes));
    }
}

std::uint64_t BodyReader::plain_position(std::uint64_t offset) const noexcept {
    return record_->body_position() + offset + offset / section_bytes * table_length();
}

void BodyReader::check_plain(std::uint64_t offset, Bytes piece) {
    require_unsealed();
    for (std::uint64_t index = offset / chunk_bytes; !piece.empty(); ++index) {
        const std::size_t length = std::min(piece.size(), chunk_bytes);
        check_chunk(index, piece.first(length));
        piece = piece.subspan(length);
    }
}

File& BodyReader::buffered_file() {
    if (is_direct_) {
        is_direct_ = record_->file->set_direct(false);
    }
    return *record_->file;
}

File* BodyReader::direct_file() {
    if (record_->direct_file != record_->file) {
        return record_->direct_file.get();
    }
    is_direct_ = is_direct_ || record_->file->set_direct(true);
    return is_direct_ ? record_->file.get() : nullptr;
}

std::size_t BodyReader::chunk_length(std::uint64_t index) const noexcept {
    return at_most(excess(record_->header.info.payload_bytes, index * chunk_bytes), chunk_bytes);
}

std::size_t BodyReader::table_length() const noexcept {
    return table_bytes(record_->header.info.has_envelope);
}

const ChunkTable& BodyReader::table() const noexcept {
    return section_ == 0 ? record_->header.chunks : later_table_;
}

void BodyReader::enter_section(std::uint64_t section) {
    if (section == section_) {
        return;
    }
    if (section == 0) {
        section_ = 0;
        section_offset_ = 0;
        return;
    }
    if (is_plain()) {
        load_table(section, section * (section_bytes + table_length()) - table_length());
        return;
    }

    // Only the table of the section before says where a compressed section begins.
    while (table_offsets_.size() < section) {
        enter_section(table_offsets_.size());
        table_offsets_.push_back(stored_offset(section_ * section_chunks + section_chunks));
    }
    load_table(section, table_offsets_[at_most(section - 1, table_offsets_.size())]);
}

void BodyReader::load_table(std::uint64_t section, std::uint64_t page_offset) {
    // Such a body may be in the middle of a direct read, and its tables are aligned for one.
    const bool is_aligned = is_plain() && record_->body_position() % page_bytes == 0;
    File& file = is_aligned ? *record_->file : buffered_file();
    alignas(page_bytes) std::array<std::byte, table_bytes(true)> space;
    const Bytes pages = Bytes{space}.first(table_length());
    if (page_offset + pages.size() > record_->header.body_bytes ||
        file.read_at(record_->body_position() + page_offset, pages) != pages.size()) {
        fail("is cut short");
    }

    later_table_ = parse_table_pages(pages, record_->header.info.has_envelope,
                                     chunks_in_section(info().payload_bytes, section));
    section_ = section;
    section_offset_ = page_offset + pages.size();
}

Chunk BodyReader::entry(std::uint64_t index) {
    enter_section(index / section_chunks);
    const Chunk chunk = table()[at_most(index % section_chunks, section_chunks)];
    const std::size_t length = chunk_length(index);
    if (chunk.stored_bytes > length || chunk.stored_bytes < (is_plain() ? length : 1)) {
        fail("has a chunk of an impossible length");
    }
    return chunk;
}

std::uint64_t BodyReader::stored_offset(std::uint64_t index) const noexcept {
    std::uint64_t offset = section_offset_;
    const std::size_t before = at_most(index - section_ * section_chunks, table().size());
    for (const Chunk& chunk : std::span{table()}.first(before)) {
        offset += chunk.stored_bytes;
    }
    return offset;
}

/// Reads as many whole chunks as stay in the processor's cache until they are checked. Returns their length.
std::size_t BodyReader::read_plain_chunks(std::uint64_t offset, Bytes out) {
    constexpr std::size_t most_bytes = 4 * chunk_bytes;
    std::size_t length = std::min(out.size(), at_most(section_bytes - offset % section_bytes, most_bytes));
    if (offset + length != record_->header.info.payload_bytes) {
        length -= length % chunk_bytes;
    }

    require_unsealed();
    read_body(plain_position(offset) - record_->body_position(), out.first(length));
    check_plain(offset, out.first(length));
    return length;
}

void BodyReader::read_stored(std::uint64_t index, Bytes out) {
    read_body(stored_offset(index), out);
    check_chunk(index, out);
}

void BodyReader::read_chunk(std::uint64_t index, Bytes out, Bytes scratch) {
    require_unsealed();
    const Chunk chunk = entry(index);
    if (chunk.stored_bytes == out.size()) {
        read_stored(index, out);
        return;
    }

    const Compression compression = info().compression;
    if (codec_ == nullptr || compression > Compression::zstd) {
        throw Error{ErrorCode::missing_codec, "cannot read " + to_string(info().id) +
                                                  ": it is compressed with " +
                                                  std::string{to_string(compression)} +
                                                  ", and the cache has no codec for that (Options::codec)"};
    }
    const Bytes stored = scratch.first(chunk.stored_bytes);
    read_stored(index, stored);
    if (!codec_->decompress(compression, stored, out)) {
        fail("does not decompress");
    }
}

void BodyReader::check_chunk(std::uint64_t index, Bytes stored) {
    const Chunk chunk = entry(index);
    if (opened_) {
        if (!opened_->key.open_chunk(index, chunk.tag, stored)) {
            fail("fails authentication");
        }
    } else if (chunk.checksum != chunk_checksum(record_->header.origin, index, stored)) {
        fail("fails its checksum");
    }
}

void BodyReader::require_unsealed() const {
    if (record_->header.info.has_envelope && !opened_) {
        fail("is encrypted");
    }
}

void BodyReader::read_body(std::uint64_t offset, Bytes out) {
    const RecordHeader& header = record_->header;
    if (offset + out.size() > header.body_bytes) {
        fail("has a chunk outside its body");
    }

    const ConstBytes held{record_->bytes};
    if (header.kind == RecordKind::item && header.body_offset + header.body_bytes <= held.size()) {
        std::copy_n(held.subspan(at_most(header.body_offset + offset, held.size())).data(), out.size(),
                    out.data());
        return;
    }

    // Linux grows its read-ahead, and the size of its pages with it, from the first read. Starting a long
    // body with a single page lets both grow for longer, which makes a cold read faster.
    const std::size_t first =
        offset == 0 && header.body_bytes > chunk_bytes ? at_most(page_bytes, out.size()) : 0;
    for (const Bytes part : {out.first(first), out.subspan(first)}) {
        if (!part.empty() &&
            buffered_file().read_at(record_->body_position() + offset, part) != part.size()) {
            fail("is cut short");
        }
        offset += part.size();
    }
}

void BodyReader::fail(const char* cause) const {
    throw Error{ErrorCode::damaged, "the record of " + to_string(info().id) + " " + cause};
}

}  // namespace datacache::disk
