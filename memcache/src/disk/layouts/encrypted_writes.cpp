#include "memcache/src/disk/layouts/encrypted_writes.hpp"

#include <utility>

#include "platform/internal/capacity.hpp"

namespace datacache::disk {

void EncryptedWrites::add_record(RecordHeader& header, File& file, Change& change) {
    const ConstBytes payload = change.payload();
    const std::size_t header_pages = platform::align_up(header_bytes(header.info), page_bytes);
    const std::size_t all_pages = header_pages + platform::align_up(payload.size(), page_bytes);
    const bool is_one_write = payload.size() <= piece_bytes() && all_pages <= ring_.size();
    header.body_offset = header_pages;

    // The header holds the tags, so it is made last.
    Bytes pages;
    if (is_one_write) {
        RecordKey key{*header.info.sealing->data_key};
        pages = take_pages(all_pages);
        encrypt(key, header, 0, payload, pages.subspan(header_pages), header.chunks);
        header.body_bytes = plain_body_bytes(header.info);
        key.seal_header(header);
    } else {
        add_block(header, file, change);
        pages = take_pages(header_pages);
    }
    std::ranges::fill(pages.first(header_pages), std::byte{});
    encode_header(header, 0, pages);
    submit(file, 0, pages, change);
}

void EncryptedWrites::add_block(RecordHeader& header, File& file, Change& change) {
    RecordKey key{*header.info.sealing->data_key};
    const ConstBytes payload = change.payload();
    const std::size_t table_length = table_bytes(true);

    for (std::size_t section = 0; section < divide_up(payload.size(), section_bytes); ++section) {
        const std::size_t start = section * section_bytes;
        const std::size_t length = std::min(payload.size() - start, section_bytes);
        const std::uint64_t position =
            header.body_offset + std::uint64_t{section} * (section_bytes + table_length);

        ChunkTable table;
        for (std::size_t done = 0; done < length; done += piece_bytes()) {
            const ConstBytes piece = payload.subspan(start + done, std::min(length - done, piece_bytes()));
            const Bytes pages = take_pages(platform::align_up(piece.size(), page_bytes));
            encrypt(key, header, start + done, piece, pages, table);
            submit(file, position + done, pages, change);
        }

        if (section == 0) {
            header.chunks = std::move(table);
        } else {
            const Bytes pages = take_pages(table_length);
            encode_table_pages(table, true, pages);
            submit(file, position - table_length, pages, change);
        }
    }
    header.body_bytes = plain_body_bytes(header.info);
    key.seal_header(header);
}

void EncryptedWrites::finish() {
    while (!writes_.empty()) {
        wait_for_one();
    }
}

void EncryptedWrites::encrypt(RecordKey& key, const RecordHeader& header, std::uint64_t offset,
                              ConstBytes piece, Bytes pages, ChunkTable& table) {
    for (std::size_t done = 0; done < piece.size(); done += chunk_bytes) {
        const std::uint64_t index = (offset + done) / chunk_bytes;
        const Bytes stored = pages.subspan(done, std::min(piece.size() - done, chunk_bytes));
        const Cipher::Tag tag = key.seal_chunk(index, piece.subspan(done, stored.size()), stored);
        table.push_back(
            {chunk_checksum(header.origin, index, stored), static_cast<std::uint32_t>(stored.size()), tag});
    }
    std::ranges::fill(pages.subspan(piece.size()), std::byte{});
}

/// Several pieces fit in the ring, unless it is the least that there can be.
std::size_t EncryptedWrites::piece_bytes() const noexcept {
    return std::max<std::size_t>(ring_.size() / 3 / chunk_bytes, 1) * chunk_bytes;
}

Bytes EncryptedWrites::take_pages(std::size_t bytes) {
    if (bytes > ring_.size() - used_) {
        used_ = 0;
    }
    const Bytes pages = ring_.subspan(std::exchange(used_, used_ + bytes), bytes);

    const auto overlaps = [&](const Write& write) {
        const Bytes busy = write.parts[0];
        return busy.data() < pages.data() + pages.size() && pages.data() < busy.data() + busy.size();
    };
    while (std::ranges::any_of(writes_, overlaps)) {
        wait_for_one();
    }
    return pages;
}

void EncryptedWrites::submit(File& file, std::uint64_t position, Bytes pages, Change& change) {
    if (!queue_) {
        queue_ = files_->open_queue();
    }

    // It joins `writes_` only once it is outstanding.
    std::list<Write> added{
        {{.kind = platform::IoRequest::Kind::write, .file = &file, .offset = position, .parts = {pages}},
         &change}};
    queue_->submit(added.front());
    writes_.splice(writes_.end(), added);
}

void EncryptedWrites::wait_for_one() {
    const auto& ended = static_cast<const Write&>(queue_->wait());
    if (ended.error) {
        ended.change->error = ended.error;
    }
    writes_.erase(std::ranges::find_if(writes_, [&](const Write& write) { return &write == &ended; }));
}

}  // namespace datacache::disk
