#include "memcache/src/disk/layouts/direct_writes.hpp"

#include "platform/internal/capacity.hpp"

namespace datacache::disk {
namespace {

ConstBytes payload_section(ConstBytes payload, std::size_t section) noexcept {
    const ConstBytes rest = payload.subspan(section * section_bytes);
    return rest.first(std::min(rest.size(), section_bytes));
}

ChunkTable plain_table(const Origin& origin, ConstBytes payload, std::size_t section) {
    ChunkTable table;
    for (ConstBytes rest = payload_section(payload, section); !rest.empty();) {
        const ConstBytes chunk = rest.first(std::min(rest.size(), chunk_bytes));
        table.push_back({chunk_checksum(origin, section * section_chunks + table.size(), chunk),
                         static_cast<std::uint32_t>(chunk.size())});
        rest = rest.subspan(chunk.size());
    }
    return table;
}

void describe_plain_body(RecordHeader& header, ConstBytes payload) {
    header.body_bytes = plain_body_bytes(payload.size(), false);
    header.chunks = plain_table(header.origin, payload, 0);
}

std::size_t whole_pages(std::size_t bytes) noexcept {
    return platform::align_up(bytes, page_bytes);
}

}  // namespace

bool suits_direct_io(const PayloadBuffer& buffer, std::uint64_t payload_bytes) noexcept {
    return payload_bytes >= large_body_bytes && buffer.capacity >= round_up(payload_bytes, page_bytes) &&
           reinterpret_cast<std::uintptr_t>(buffer.data) % page_bytes == 0;
}

bool DirectWrites::can_take(const WriteRequest& request) noexcept {
    return request.info.compression == Compression::none &&
           suits_direct_io(request.buffer, request.info.payload_bytes);
}

void DirectWrites::add_record(RecordHeader& header, File& file, Change& change) {
    if (header.info.sealing) {
        encrypted_.add_record(header, file, change);
        return;
    }

    const Bytes pages = take_pages(whole_pages(header_bytes(header.info)));
    header.body_offset = pages.size();
    describe_plain_body(header, change.payload());

    std::ranges::fill(pages, std::byte{});
    encode_header(header, 0, pages);
    add_body(header, pages, file, change);
}

void DirectWrites::add_block(RecordHeader& header, File& file, Change& change) {
    if (header.info.sealing) {
        encrypted_.add_block(header, file, change);
        return;
    }

    describe_plain_body(header, change.payload());
    add_body(header, {}, file, change);
}

void DirectWrites::add_body(const RecordHeader& header, Bytes first_pages, File& file, Change& change) {
    const ConstBytes payload = change.payload();
    for (std::size_t section = 0; section < divide_up(payload.size(), section_bytes); ++section) {
        Bytes lead = first_pages;
        if (section != 0) {
            lead = take_pages(page_bytes);
            encode_table_pages(plain_table(header.origin, payload, section), false, lead);
        }

        const Bytes data{change.write->buffer.data + section * section_bytes,
                         whole_pages(payload_section(payload, section).size())};
        const std::uint64_t position =
            header.body_offset + std::uint64_t{section} * (section_bytes + page_bytes);
        platform::IoRequest request{
            .kind = platform::IoRequest::Kind::write, .file = &file, .offset = position - lead.size()};
        request.parts[0] = lead.empty() ? data : lead;
        request.parts[1] = lead.empty() ? Bytes{} : data;
        requests_.push_back(request);
        owners_.push_back(&change);
    }
}

void DirectWrites::finish() {
    encrypted_.finish();
    platform::run_all(*files_, requests_);
    for (std::size_t i = 0; i < requests_.size(); ++i) {
        if (requests_[i].error) {
            owners_[i]->error = requests_[i].error;
        }
    }
    requests_.clear();
    owners_.clear();
    used_ = 0;
}

Bytes DirectWrites::take_pages(std::size_t bytes) {
    if (bytes > workspace_.size() - used_) {
        finish();
    }
    used_ += bytes;
    return workspace_.subspan(used_ - bytes, bytes);
}

}  // namespace datacache::disk
